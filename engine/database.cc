// The lists together with their log and dumps.
#include "engine/database.h"

#include "common/guarded.h"
#include "engine/list_stats.h"
#include "engine/loader.h"

namespace memlink {

Status Database::Open() noexcept {
  return Guarded([&]() -> Status {
    const auto start = Dumper::Clock::now();
    Loader loader(store_);
    Recovered recovered;
    if (Status status = Recover(folder_, loader, log_, recovered); !status.ok()) {
      if (status.code() != Code::kDamaged) return status;
      return {status.code(), fmt::format("{}. Nothing was changed. Restore a backup, or cut at the "
                                         "damage with: memlink-check --repair {}",
                                         status.message(), folder_.PathOf(""))};
    }
    binlog_.emplace(folder_, std::move(recovered.log));
    store_.AttachLog(&*binlog_);
    dumper_.emplace(settings_, log_, folder_, *binlog_, store_.snapshot(), recovered.dump);
    Status rotated = binlog_->Rotate();
    // With data to serve, a full disk is no reason to stay down.
    if (!rotated.ok() && binlog_->state().position.log_version == 0) return rotated;
    if (!rotated.ok()) log_.Error("writes are refused for now: {}", Explain(rotated));
    const Usage usage = store_.catalog().total_usage();
    log_.Info("loaded {} lists with {} elements, up to line {}, in {} ms",
              store_.catalog().list_count(), usage.visible + usage.tagged,
              binlog_->state().position.line,
              (Dumper::Clock::now() - start) / std::chrono::milliseconds(1));
    return {};
  });
}

void Database::ShowLists(StatWriter write) {
  ShowAllLists(store_.catalog(), write);
  WriteNumber(write, "list_memory", pool_.used_bytes());
  WriteNumber(write, "compactions", store_.compactions());
  WriteNumber(write, "index_builds", store_.index_builds());
  WriteNumber(write, "expired_lists", store_.expired_lists());
}

void Database::ShowPersistence(StatWriter write) {
  const Binlog::State log = binlog_->state();
  const Dumper::State dump = dumper_->state();
  const DumpHeader last = dump.last.value_or(DumpHeader{});
  write("history", fmt::format("{:016x}", log.position.history));
  WriteNumber(write, "log_version", log.position.log_version);
  WriteNumber(write, "log_line", log.position.line);
  WriteNumber(write, "log_synced_line", log.synced_line);
  WriteNumber(write, "log_syncs", log.syncs);
  WriteNumber(write, "log_bytes", log.bytes - dump.log_bytes_before);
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
