// The writing end of the log.
#include "engine/persist/binlog.h"

#include <fmt/format.h>

#include "base/check.h"
#include "base/guarded.h"
#include "wire/errors.h"

namespace memlink {

namespace {

Status NoFileYet() { return {Code::kDisk, "no log file is open yet"}; }

}  // namespace

Binlog::Binlog(FileSystem& folder, LogEnd end, Role role) : folder_(folder), role_(role) {
  Adopt(std::move(end));
  // This run may lack records that the last one wrote and others saw, so its lines are new ones.
  if (role == Role::kMaster) lineage_.Continue(RandomId(), line_);
}

void Binlog::Adopt(LogEnd end) {
  no_file_ = NoFileYet();
  lineage_ = std::move(end.lineage);
  first_version_ = end.next_version;
  replaces_all_ = end.replaces_all;
  file_ = std::move(end.last);
  manifest_ = std::move(end.manifest);
  line_ = synced_line_ = end.line;
  bytes_ = end.bytes;
  sync_failure_ = append_failure_ = {};
  failed_version_ = 0;
  closed_ = false;
}

Status Binlog::Append(std::string_view record, uint32_t cuts_seen, Source source, int bucket) {
  const Role role = IsNew(source) ? Role::kMaster : Role::kSlave;
  const FrameHead head = FrameHead::For(record);
  const LockGuard guard(append_lock_);
  if (role != role_.load(std::memory_order_relaxed)) return Status(Code::kReadOnly);
  if (fence_ != nullptr && role == Role::kMaster) MEMLINK_TRY(fence_->AdmitRecord(bucket, source));
  if (!no_file_.ok()) return no_file_;
  if (!sync_failure_.ok()) return sync_failure_;
  MEMLINK_CHECK(file_ && !closed_ && file_->header().history == lineage_.history);
  if (cuts_seen != cuts_.load(std::memory_order_relaxed)) return Status(Code::kAgain);
  if (Status status = file_->Append(line_, head, record); !status.ok()) {
    failed_append_bytes_ = record.size();
    return append_failure_ = std::move(status);
  }
  if (!append_failure_.ok()) append_failure_ = {};
  ++line_;
  bytes_ += sizeof head + record.size();
  WakeReader();
  return {};
}

Status Binlog::Sync() {
  const LockGuard io_guard(io_mutex_);
  return SyncFile();
}

Status Binlog::SyncFile() {
  LockGuard guard(append_lock_);
  if (!sync_failure_.ok() || synced_line_ == line_) return sync_failure_;
  if (closed_) return Status(Code::kLoading);
  const uint64_t line = line_;
  const uint64_t end = file_->end();
  guard.unlock();
  return NoteSync(Guarded([&] { return file_->Sync(end); }), *file_, line);
}

Status Binlog::NoteSync(Status result, const LogFile& file, uint64_t line) {
  const LockGuard guard(append_lock_);
  if (result.ok()) {
    MEMLINK_CHECK(line <= line_);
    synced_line_ = line;
    ++syncs_;
    return {};
  }
  failed_version_ = file.header().version;
  if (!sync_failure_.ok()) return sync_failure_;
  // These stand even if the next line finds no memory.
  untaken_failure_ = sync_failure_ = std::move(result);
  sync_failure_ = {Code::kDisk, fmt::format("{}; writes resume once a dump has succeeded",
                                            Explain(sync_failure_))};
  return untaken_failure_ = sync_failure_;
}

Status Binlog::CheckFolder(Logs logs) {
  const LockGuard io_guard(io_mutex_);
  return CheckFiles(logs);
}

Status Binlog::CheckFiles(Logs logs) {
  if (!file_ || replaces_all_) return {};
  LockGuard guard(append_lock_);
  const LogFile::Sample last_record = file_->last_record();
  guard.unlock();
  Status status = file_->Check(last_record);
  // After a failure only the newest log counts, as the dump that ends the failure replaces the
  // rest.
  if (status.ok() && sync_failure_.ok()) status = manifest_.CheckDump(folder_);
  if (status.ok() && sync_failure_.ok() && logs == Logs::kAll)
    status = manifest_.CheckLogs(folder_);
  if (!status.ok()) (void)NoteSync(std::move(status), *file_, 0);
  if (sync_failure_.ok()) return {};
  MEMLINK_TRY(folder_.Relock());
  return manifest_.ClearTheWay(folder_);
}

void Binlog::CheckRoom() {
  const LockGuard guard(append_lock_);
  if (!append_failure_.ok() && no_file_.ok() && sync_failure_.ok() &&
      file_->MakeRoom(failed_append_bytes_).ok())
    append_failure_ = {};
}

Status Binlog::TakeFailure() {
  const LockGuard guard(append_lock_);
  return std::exchange(untaken_failure_, {});
}

bool Binlog::IsSynced() const {
  const LockGuard guard(append_lock_);
  return synced_line_ == line_;
}

std::optional<uint64_t> Binlog::SyncedLineIn(uint64_t epoch) const {
  const LockGuard guard(append_lock_);
  return epoch == epoch_ ? std::optional(synced_line_) : std::nullopt;
}

bool Binlog::WantsRotation() const {
  const LockGuard guard(append_lock_);
  return !closed_ && (!no_file_.ok() || (sync_failure_.ok() && file_->end() >= kFileBytes));
}

Status Binlog::Rotate() {
  const LockGuard io_guard(io_mutex_);
  return SwitchFile(nullptr);
}

Status Binlog::Cut(Position& position, Lineage& lineage) {
  const LockGuard io_guard(io_mutex_);
  lineage = lineage_;
  {
    const LockGuard guard(append_lock_);
    if (no_file_.ok() && file_->end() == LogFile::kRecordsOffset &&
        file_->header().version > failed_version_) {
      position = {lineage_.history, file_->header().version, line_};
      cuts_.fetch_add(1, std::memory_order_release);
      return {};
    }
  }
  return SwitchFile(&position);
}

Status Binlog::CutInPlace(Position& position) {
  const LockGuard guard(append_lock_);
  if (closed_) return Status(Code::kLoading);
  position = {lineage_.history, Tail().version, line_};
  cuts_.fetch_add(1, std::memory_order_release);
  return {};
}

Status Binlog::SwitchFile(Position* cut) {
  if (closed_) return Status(Code::kLoading);
  const uint64_t version = file_ ? file_->header().version + 1 : first_version_;
  const uint32_t flags = (role() == Role::kMaster ? kWrittenAsMaster : 0) |
                         (replaces_all_ && !file_ ? kAwaitsDump : 0);
  std::unique_ptr<LogFile> other;
  Status status = CheckFiles(Logs::kNewest);
  if (status.ok()) status = LogFile::Create(folder_, version, lineage_, flags, other);

  LockGuard guard(append_lock_);
  if (status.ok()) status = other->Begin(line_);
  if (!status.ok()) {
    if (!no_file_.ok()) no_file_ = status;
    return status;
  }
  manifest_.Note(*other);
  if (file_) manifest_.Note(*file_);
  std::swap(file_, other);
  no_file_ = {};
  WakeReader();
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
  const LockGuard io_guard(io_mutex_);
  manifest_.DropBefore(position.log_version);
  replaces_all_ = false;
  const LockGuard guard(append_lock_);
  if (sync_failure_.ok() || failed_version_ >= position.log_version) return;
  MEMLINK_CHECK(position.line <= line_);
  sync_failure_ = append_failure_ = {};
  synced_line_ = position.line;
}

Status Binlog::Finish() {
  const LockGuard io_guard(io_mutex_);
  const State now = state();
  if (now.sync_failed || !file_) return now.error;
  return NoteSync(file_->Finish(), *file_, now.position.line);
}

void Binlog::BecomeSlave() {
  const LockGuard guard(append_lock_);
  role_ = Role::kSlave;
}

Status Binlog::BecomeMaster() {
  const LockGuard io_guard(io_mutex_);
  return StartHistory(RandomId(), Role::kMaster);
}

Status Binlog::Follow(uint64_t history) {
  const LockGuard io_guard(io_mutex_);
  if (history == lineage_.history) return {};
  return StartHistory(history, Role::kSlave);
}

Status Binlog::StartHistory(uint64_t history, Role role) {
  if (closed_) return Status(Code::kLoading);
  // Or a power cut could leave the new history's file without the lines that lead up to it.
  (void)SyncFile();
  Status no_file = NoFileYet();
  {
    const LockGuard guard(append_lock_);
    lineage_.Continue(history, line_);
    no_file_ = std::move(no_file);
    if (role == Role::kMaster) ++promotions_;
    role_ = role;
  }
  return SwitchFile(nullptr);
}

void Binlog::Close() {
  (void)Guarded([&] { return Finish(); });
  const LockGuard io_guard(io_mutex_);
  std::unique_ptr<LogFile> file;
  const LockGuard guard(append_lock_);
  file.swap(file_);
  closed_ = true;
  no_file_ = Status(Code::kLoading);
  ++epoch_;
  WakeReader();
}

void Binlog::Reopen(LogEnd end) {
  const LockGuard io_guard(io_mutex_);
  const LockGuard guard(append_lock_);
  MEMLINK_CHECK(closed_);
  Adopt(std::move(end));
  ++epoch_;
}

LogTail Binlog::Tail() const {
  return {epoch_, file_ ? file_->header().version : 0, file_ ? file_->end() : 0, line_, bytes_};
}

LogTail Binlog::tail() const {
  const LockGuard guard(append_lock_);
  return Tail();
}

Lineage Binlog::lineage(LogTail* tail) const {
  const LockGuard guard(append_lock_);
  if (tail != nullptr) *tail = Tail();
  return lineage_;
}

bool Binlog::WakeAfter(const LogTail& seen, const Waker* waker) {
  const LockGuard guard(append_lock_);
  const LogTail now = Tail();
  const bool still =
      now.epoch == seen.epoch && now.version == seen.version && now.line == seen.line;
  reader_ = still ? waker : nullptr;
  return still;
}

void Binlog::WakeReader() {
  if (reader_ != nullptr) std::exchange(reader_, nullptr)->Wake();
}

Binlog::State Binlog::state() const {
  const LockGuard guard(append_lock_);
  return {.position = {lineage_.history, Tail().version, line_},
          .synced_line = synced_line_,
          .syncs = syncs_,
          .bytes = bytes_,
          .sync_failed = !sync_failure_.ok(),
          .closed = closed_,
          .error = closed_               ? Status()
                   : !sync_failure_.ok() ? sync_failure_
                   : !no_file_.ok()      ? no_file_
                                         : append_failure_};
}

}  // namespace memlink
