// Holds the bytes of the lists and items that have left memory.
#include "engine/base/cold_store.h"

#include <fmt/format.h>

#include <array>

#include "base/guarded.h"
#include "wire/errors.h"

namespace memlink {
namespace {

constexpr int kRecordsPerSweep = 16;
// A failure that has not come again for this long is over, for the statistics and the messages.
constexpr auto kFailureShownFor = std::chrono::seconds(10);

// Big-endian, so that new records lie behind all others, and the disk need not sort them in.
class PartKey {
 public:
  PartKey(uint64_t id, uint32_t part) {
    for (int i = 7; i >= 0; --i, id >>= 8) bytes_[i] = static_cast<char>(id);
    for (int i = 10; i >= 8; --i, part >>= 8) bytes_[i] = static_cast<char>(part);
  }
  std::string_view view() const { return {bytes_.data(), bytes_.size()}; }

 private:
  std::array<char, 11> bytes_;
};

}  // namespace

ColdStore::Pin::Pin(ColdStore& store, const ColdRecord& record) : store_(store), record_(record) {
  const LockGuard guard(store_.mutex_);
  ++store_.pinned_[record_.id].pins;
}

ColdStore::Pin::~Pin() {
  const LockGuard guard(store_.mutex_);
  const auto pinned = store_.pinned_.find(record_.id);
  if (--pinned->second.pins != 0) return;
  if (pinned->second.is_removed) store_.QueueForSweep(record_);
  store_.pinned_.erase(pinned);
}

Status ColdStore::Append(ColdRecord& record, std::string_view part) noexcept {
  // So that removals keep pace with writes, also at a start, when no other thread runs.
  Sweep();
  MEMLINK_TRY(refusal());
  MEMLINK_TRY(Guarded([&] { return Reserve(part.size()); }));
  if (record.id == 0) record.id = ++last_id_;
  const PartKey key(record.id, record.parts++);
  record.bytes += part.size();
  MEMLINK_TRY(NoteWrite(Guarded([&] { return disk_->Put(key.view(), part); })));
  if (record.parts == 1) ++writes_;
  return {};
}

Status ColdStore::Reserve(size_t bytes) {
  const uint64_t most = settings_.cold_size_max_bytes;
  const LockGuard guard(mutex_);
  if (most == 0 || bytes_ + bytes <= most) {
    bytes_ += bytes;
    return {};
  }
  full_ = {{Code::kNoMemory,
            fmt::format("memory is full, cold_dir holds {} bytes and cold_size_max is {}; remove "
                        "some data, or raise a limit",
                        bytes_, most)},
           Clock::now()};
  full_at_bytes_ = most;
  return full_.status;
}

Status ColdStore::NoteWrite(const Status& status) noexcept {
  const LockGuard guard(mutex_);
  if (status.ok()) return write_failure_.status = {};
  ++write_errors_;
  Status refused = Guarded([&] {
    return Status(Code::kNoMemory, fmt::format("memory is full, and cold_dir cannot be written: {}",
                                               Explain(status)));
  });
  if (Within(write_failure_, kFailureShownFor).ok()) logger_.Error("{}", Explain(refused));
  write_failure_ = {refused, Clock::now()};
  return refused;
}

Status ColdStore::Read(const ColdRecord& record, uint32_t part, std::string& bytes) noexcept {
  return Guarded([&] {
    const Status status = disk_->Get(PartKey(record.id, part).view(), bytes);
    return status.ok() ? status : ReadFailure(status.message());
  });
}

Status ColdStore::ReadFailure(std::string_view cause) {
  ++read_errors_;
  Status failure(Code::kDisk,
                 fmt::format("cold_dir cannot be read: {}; a restart rebuilds it", cause));
  const LockGuard guard(mutex_);
  if (Within(read_failure_, kFailureShownFor).ok()) logger_.Error("{}", failure.message());
  read_failure_ = {failure, Clock::now()};
  return failure;
}

void ColdStore::Remove(ColdRecord& record) noexcept {
  if (record.id == 0) return;
  const LockGuard guard(mutex_);
  bytes_ -= record.bytes;
  full_.status = {};
  if (const auto pinned = pinned_.find(record.id); pinned != pinned_.end()) {
    pinned->second.is_removed = true;
  } else {
    QueueForSweep(record);
  }
  record = {};
}

// Without memory for this, the record takes room on the disk until the next start.
void ColdStore::QueueForSweep(const ColdRecord& record) noexcept {
  (void)Guarded([&] {
    mutex_.AssertHeld();
    removed_.push_back(record);
    return Status();
  });
}

bool ColdStore::Sweep() noexcept {
  int swept = 0;
  for (LockGuard guard(mutex_);
       swept < kRecordsPerSweep && !removed_.empty() && Within(write_failure_, rest_).ok();
       ++swept) {
    ColdRecord record = removed_.front();
    removed_.pop_front();
    guard.unlock();
    const auto remove_last = [&] {
      return disk_->Remove(PartKey(record.id, record.parts - 1).view());
    };
    while (record.parts != 0 && NoteWrite(Guarded(remove_last)).ok()) --record.parts;
    guard.lock();
    if (record.parts == 0) continue;
    QueueForSweep(record);
    break;
  }
  return swept != 0;
}

Status ColdStore::Within(const Failure& failure, Clock::duration time) {
  return failure.status.ok() || Clock::now() - failure.time >= time ? Status() : failure.status;
}

Status ColdStore::refusal() const {
  MEMLINK_TRY(disk_refusal());
  const LockGuard guard(mutex_);
  return full_at_bytes_ == settings_.cold_size_max_bytes ? Within(full_, rest_) : Status();
}

Status ColdStore::disk_refusal() const {
  const LockGuard guard(mutex_);
  return Within(write_failure_, rest_);
}

void ColdStore::CountLoad(Clock::time_point start) {
  ++loads_;
  load_nanoseconds_ += (Clock::now() - start) / std::chrono::nanoseconds(1);
}

void ColdStore::ShowStats(StatWriter write) {
  const ColdDisk::Figures disk = disk_->figures();
  LockGuard guard(mutex_);
  const uint64_t bytes = bytes_;
  // Damage stays until a restart, whether or not somebody asks for that data again.
  Status error = read_failure_.status;
  for (const Failure* failure : {&write_failure_, &full_}) {
    if (error.ok()) error = Within(*failure, kFailureShownFor);
  }
  guard.unlock();
  WriteNumber(write, "cold_bytes", bytes);
  WriteNumber(write, "cold_file_bytes", disk.file_bytes);
  WriteNumber(write, "cold_store_memory", disk.memory_bytes);
  WriteNumber(write, "cold_writes", writes_.load());
  WriteNumber(write, "cold_loads", loads_.load());
  WriteNumber(write, "cold_load_us", load_nanoseconds_ / 1000);
  WriteNumber(write, "cold_read_errors", read_errors_.load());
  WriteNumber(write, "cold_write_errors", write_errors_.load());
  write("cold_error", error.ok() ? "none" : Explain(error));
}

}  // namespace memlink
