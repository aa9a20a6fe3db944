// The writing end of the log.
#include "engine/persist/binlog.h"

#include <fmt/core.h>

#include "common/guarded.h"

namespace memlink {

Binlog::Binlog(FileSystem& folder, LogEnd end)
    : folder_(folder),
      lineage_(std::move(end.lineage)),
      first_version_(end.next_version),
      file_(std::move(end.last)),
      line_(end.line),
      synced_line_(end.line),
      bytes_(end.bytes),
      no_file_(Code::kDisk, "no log file is open yet") {
  // This run may lack records that the last one wrote and others saw, so its lines are new ones.
  lineage_.Continue(RandomId(), line_);
}

Status Binlog::Append(std::string_view record, uint32_t cuts_seen) {
  const FrameHead head = FrameHead::For(record);
  const std::lock_guard guard(append_lock_);
  if (!no_file_.ok()) return no_file_;
  if (!sync_failure_.ok()) return sync_failure_;
  if (cuts_seen != cuts_.load(std::memory_order_relaxed)) return Status(Code::kAgain);
  append_failure_ = file_->Append(line_, head, record);
  if (!append_failure_.ok()) return append_failure_;
  ++line_;
  bytes_ += sizeof head + record.size();
  return {};
}

Status Binlog::Sync() {
  const std::lock_guard io_guard(io_mutex_);
  std::unique_lock guard(append_lock_);
  if (!sync_failure_.ok() || synced_line_ == line_) return sync_failure_;
  const uint64_t line = line_;
  const uint64_t end = file_->end();
  guard.unlock();
  return NoteSync(Guarded([&] { return file_->Sync(end); }), *file_, line);
}

Status Binlog::NoteSync(Status result, const LogFile& file, uint64_t line) {
  const std::lock_guard guard(append_lock_);
  if (result.ok()) {
    synced_line_ = line;
    ++syncs_;
    return {};
  }
  failed_version_ = file.header().version;
  sync_failure_ = std::move(result);  // Stands even if the next line finds no memory.
  sync_failure_ = {Code::kDisk, fmt::format("{}; writes resume once a dump has succeeded",
                                            Explain(sync_failure_))};
  return sync_failure_;
}

bool Binlog::IsSynced() const {
  const std::lock_guard guard(append_lock_);
  return synced_line_ == line_;
}

bool Binlog::WantsRotation() const {
  const std::lock_guard guard(append_lock_);
  return !no_file_.ok() || (sync_failure_.ok() && file_->end() >= kFileBytes);
}

Status Binlog::Rotate() {
  const std::lock_guard io_guard(io_mutex_);
  return SwitchFile(nullptr);
}

Status Binlog::Cut(Position& position) {
  const std::lock_guard io_guard(io_mutex_);
  {
    const std::lock_guard guard(append_lock_);
    if (no_file_.ok() && file_->end() == LogFile::kRecordsOffset &&
        file_->header().version > failed_version_) {
      position = {lineage_.history, file_->header().version, line_};
      cuts_.fetch_add(1, std::memory_order_release);
      return {};
    }
  }
  return SwitchFile(&position);
}

Status Binlog::SwitchFile(Position* cut) {
  const uint64_t version = file_ ? file_->header().version + 1 : first_version_;
  std::unique_ptr<LogFile> other;
  Status status = LogFile::Create(folder_, version, lineage_, other);

  std::unique_lock guard(append_lock_);
  if (status.ok()) status = other->Begin(line_);
  if (!status.ok()) {
    if (!no_file_.ok()) no_file_ = status;
    return status;
  }
  std::swap(file_, other);
  no_file_ = {};
  const uint64_t line = line_;
  const bool trusted = sync_failure_.ok();
  if (cut != nullptr) {
    *cut = {lineage_.history, version, line};
    cuts_.fetch_add(1, std::memory_order_release);
  }
  guard.unlock();

  // A failure here is the old file's. It stops appends, but not a dump, which will make up for it.
  if (other && trusted && NoteSync(Guarded([&] { return other->Finish(); }), *other, line).ok()) {
    other->MarkSuccessor();
  }
  return {};
}

void Binlog::Heal(const Position& position) {
  const std::lock_guard io_guard(io_mutex_);
  const std::lock_guard guard(append_lock_);
  if (sync_failure_.ok() || failed_version_ >= position.log_version) return;
  sync_failure_ = {};
  synced_line_ = position.line;
}

Status Binlog::Finish() {
  const std::lock_guard io_guard(io_mutex_);
  const State now = state();
  if (now.sync_failed || !file_) return now.error;
  return NoteSync(file_->Finish(), *file_, now.position.line);
}

Binlog::State Binlog::state() const {
  const std::lock_guard guard(append_lock_);
  return {.position = {lineage_.history, file_ ? file_->header().version : 0, line_},
          .synced_line = synced_line_,
          .syncs = syncs_,
          .bytes = bytes_,
          .sync_failed = !sync_failure_.ok(),
          .error = !sync_failure_.ok() ? sync_failure_
                   : !no_file_.ok()    ? no_file_
                                       : append_failure_};
}

}  // namespace memlink
