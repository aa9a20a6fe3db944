// The lists together with their log and dumps.
#include "engine/store/database.h"

#include "base/guarded.h"
#include "engine/persist/keep_aside.h"
#include "engine/store/digest.h"
#include "engine/store/list_stats.h"
#include "engine/store/loader.h"
#include "wire/errors.h"

namespace memlink {

Status Database::Open(Role role) noexcept {
  return Guarded([&]() -> Status {
    const auto start = Dumper::Clock::now();
    Recovered recovered;
    MEMLINK_TRY(Load(recovered));
    MEMLINK_TRY(clock_keeper_.Load(recovered.log.last.get()));
    binlog_.emplace(folder_, std::move(recovered.log), role);
    store_.AttachLog(&*binlog_);
    dumper_.emplace(settings_, logger_, folder_, *binlog_, store_, recovered.dump);
    Status rotated = binlog_->Rotate();
    // With data to serve, a full disk is no reason to stay down.
    if (!rotated.ok() && binlog_->state().position.log_version == 0) return rotated;
    if (!rotated.ok()) logger_.Error("writes are refused for now: {}", Explain(rotated));
    ReportLoad(start);
    return {};
  });
}

Status Database::Load(Recovered& recovered) {
  Loader loader(store_);
  Status status = Recover(folder_, loader, logger_, recovered);
  store_.EndReplay();
  if (status.code() != Code::kDamaged) return status;
  return {status.code(), fmt::format("{}. Nothing was changed. Restore a backup, or cut at the "
                                     "damage with: memlink-check --repair {}",
                                     status.message(), folder_.PathOf(""))};
}

void Database::ReportLoad(Dumper::Clock::time_point start) {
  const Usage usage = store_.catalog().total_usage();
  logger_.Info("loaded {} lists with {} elements, up to line {}, in {} ms",
               store_.catalog().list_count(), usage.visible + usage.tagged, binlog_->tail().line,
               (Dumper::Clock::now() - start) / std::chrono::milliseconds(1));
}

uint64_t Database::DumpsEnded(Status& last_result) {
  const Dumper::State state = dumper_->state();
  last_result = state.last_result;
  return state.successes + state.failures;
}

Status Database::CatchUp() {
  return Guarded([&] { return store_.backlog().CatchUpAll(); });
}

// The old lists go first, so that a slave needs no more memory than its master.
Status Database::Replace(ReceivedDump& dump, const std::string& aside_folder) {
  const auto pause = dumper_->Pause();
  MEMLINK_TRY(binlog_->CheckFolder());
  store_.BeginLoading();
  binlog_->Close();
  Status status = Guarded([&] { return Install(dump, aside_folder); });
  if (!status.ok() && store_.IsLoading()) (void)Guarded([&] { return Reload(); });
  return status;
}

Status Database::ReloadIfClosed() {
  if (!store_.IsLoading()) return {};
  const auto pause = dumper_->Pause();
  return Guarded([&] { return Reload(); });
}

// The files change only once the dump has loaded.
Status Database::Install(ReceivedDump& dump, const std::string& aside_folder) {
  const auto start = Dumper::Clock::now();
  store_.Clear();
  Loader loader(store_);
  FolderReader folder_reader(folder_, {}, loader, logger_);
  MEMLINK_TRY(folder_reader.ReadDump(kReceivedDumpName));
  if (!aside_folder.empty()) MEMLINK_TRY(KeepAside(folder_, aside_folder));

  std::vector<std::string> names;
  MEMLINK_TRY(folder_.List(names));
  const std::vector<uint64_t> versions = LogFile::VersionsIn(names);
  // The gap tells the new data's logs from the old.
  const uint64_t version = (versions.empty() ? 0 : versions.back()) + 2;
  LogEnd end{folder_reader.findings().lineage, folder_reader.findings().line, version + 1, 0,
             nullptr};
  MEMLINK_TRY(LogFile::Create(folder_, version, end.lineage, kAwaitsDump, end.last));
  MEMLINK_TRY(end.last->Begin(end.line));
  end.manifest.Note(*end.last);
  MEMLINK_TRY(dump.Install(dumper_->state().last.value_or(DumpHeader{}).version + 1, version));
  Resume(std::move(end), dump.header());
  ReportLoad(start);
  return {};
}

Status Database::Reload() {
  const auto start = Dumper::Clock::now();
  MEMLINK_TRY(folder_.Relock());
  store_.Clear();
  Recovered recovered;
  MEMLINK_TRY(Load(recovered));
  Resume(std::move(recovered.log), recovered.dump);
  ReportLoad(start);
  return {};
}

void Database::Resume(LogEnd end, const std::optional<DumpHeader>& dump) {
  binlog_->Reopen(std::move(end));
  dumper_->Reset(dump);
  store_.EndLoading();
  (void)binlog_->Rotate();  // It is tried again for as long as it fails.
}

Status Database::ShowDigest(std::string_view key, FunctionRef<bool()> go_on, StatWriter write) {
  if (store_.IsLoading()) return Status(Code::kLoading);
  Digest digest;
  Position position;
  MEMLINK_TRY(dumper_->TakeSnapshot({.key = key}, go_on, digest, position));
  if (!key.empty() && digest.lists() == 0) return NoList(key);
  write("digest", FormatId(digest.sum()));
  write("history", FormatId(position.history));
  WriteNumber(write, "line", position.line);
  WriteNumber(write, "lists", digest.lists());
  WriteNumber(write, "elements", digest.elements());
  WriteNumber(write, "items", digest.items());
  return {};
}

void Database::ShowLists(StatWriter write) {
  ShowAllLists(store_.catalog(), write);
  WriteNumber(write, "list_memory", store_.memory().used_bytes());
  WriteNumber(write, "compactions", store_.compactions());
  WriteNumber(write, "defragmentations", store_.defragmentations());
  WriteNumber(write, "index_memory", store_.memory().index_bytes());
  WriteNumber(write, "index_builds", store_.indexer().builds());
  WriteNumber(write, "indexes_given_up", store_.indexer().given_up());
  WriteNumber(write, "expired_lists", store_.expired_lists());
  WriteNumber(write, "aged_elements", store_.aged_elements());
}

void Database::ShowCold(StatWriter write) {
  if (cold_ == nullptr) return;
  Cache& items = store_.items().cache();
  WriteNumber(write, "hot_bytes", store_.memory().used_bytes() + items.slabs().total_bytes());
  WriteNumber(write, "cold_lists", store_.cold_list_count());
  WriteNumber(write, "cold_items", items.cold_item_count());
  WriteNumber(write, "list_key_memory", store_.memory().key_bytes());
  cold_->ShowStats(write);
}

void Database::ShowPersistence(StatWriter write) {
  const Binlog::State log = binlog_->state();
  const Dumper::State dump = dumper_->state();
  const DumpHeader last = dump.last.value_or(DumpHeader{});
  write("history", FormatId(log.position.history));
  WriteNumber(write, "log_version", log.position.log_version);
  WriteNumber(write, "log_line", log.position.line);
  WriteNumber(write, "log_synced_line", log.synced_line);
  WriteNumber(write, "log_syncs", log.syncs);
  WriteNumber(write, "log_bytes", log.bytes - dump.log_bytes_before);
  WriteNumber(write, "log_work_ms",
              (store_.replay_work() - std::min(store_.replay_work(), dump.replay_work_before)) /
                  Budget::kMillisecond);
  write("clock_offset", std::to_string(store_.clock().offset()));
  write("disk_error", log.error.ok() ? "none" : Explain(log.error));
  WriteNumber(write, "dump_running", dump.running);
  WriteNumber(write, "dumps", dump.successes);
  WriteNumber(write, "dump_failures", dump.failures);
  write("last_dump_result", !dump.last_result.ok() ? Explain(dump.last_result)
                            : dump.last            ? "ok"
                                                   : "none");
  WriteNumber(write, "last_dump_version", last.version);
  WriteNumber(write, "last_dump_line", last.position.line);
  WriteNumber(write, "last_dump_time", last.created);
  WriteNumber(write, "last_dump_bytes", last.file_bytes);
  WriteNumber(write, "last_dump_ms", dump.last_duration / std::chrono::milliseconds(1));
}

}  // namespace memlink
