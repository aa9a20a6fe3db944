// Holds the bytes of the lists and items that have left memory, within `cold_size_max`.
//
// A *record* is written once, in one part or several, under a number that no other ever gets. So a
// read cannot meet an older version, and a snapshot can keep a record while its list changes.
#pragma once

#include <atomic>
#include <chrono>
#include <deque>
#include <unordered_map>

#include "base/logger.h"
#include "engine/base/cold_disk.h"
#include "engine/base/settings.h"
#include "engine/base/stat_writer.h"

namespace memlink {

struct ColdRecord {
  uint64_t id = 0;  // 0 is none.
  uint64_t bytes : 40 = 0;
  uint64_t parts : 24 = 0;
};

// Thread-safe, and starts no thread.
class ColdStore {
 public:
  using Clock = std::chrono::steady_clock;

  // Keeps a record readable after its removal.
  class Pin {
   public:
    // Throws std::bad_alloc.
    Pin(ColdStore& store, const ColdRecord& record);
    Pin(const Pin&) = delete;
    Pin& operator=(const Pin&) = delete;
    ~Pin();

    const ColdRecord& record() const { return record_; }

   private:
    ColdStore& store_;
    const ColdRecord record_;
  };

  // The first two must outlive it. After a failed write it tries no other for as long as `rest`.
  ColdStore(const Settings& settings, const Logger& logger, std::unique_ptr<ColdDisk> disk,
            Clock::duration rest = std::chrono::seconds(1))
      : settings_(settings), logger_(logger), disk_(std::move(disk)), rest_(rest) {}

  // Adds a part to a record, which starts empty. Fails with kNoMemory, as the data then has nowhere
  // to go. The caller removes a record that it cannot finish.
  Status Append(ColdRecord& record, std::string_view part) noexcept;
  // Fails with kDisk if the part is damaged or cannot be read.
  Status Read(const ColdRecord& record, uint32_t part, std::string& bytes) noexcept;
  // Counts and logs the failure of a read, or of what was to be made of the bytes.
  Status ReadFailure(std::string_view cause);
  // Empties the record, which may be empty already. It leaves the disk's work to Sweep.
  void Remove(ColdRecord& record) noexcept;
  // Takes some removed records off the disk, and returns whether there were any.
  bool Sweep() noexcept;

  // Why an Append would fail now without being tried, if it would.
  Status refusal() const;
  // The same, but only if the disk is the cause.
  Status disk_refusal() const;

  // For a list or an item that has come back into memory.
  void CountLoad(Clock::time_point start);
  void ShowStats(StatWriter write);

 private:
  struct Pinned {
    size_t pins = 0;
    bool is_removed = false;
  };
  struct Failure {
    Status status;
    Clock::time_point time;
  };

  Status Reserve(size_t bytes);
  // Notes the outcome of a write to the disk, and returns it as a refusal.
  Status NoteWrite(const Status& status) noexcept;
  void QueueForSweep(const ColdRecord& record) noexcept REQUIRES(mutex_);
  // The failure, unless it is older than that.
  static Status Within(const Failure& failure, Clock::duration time);

  const Settings& settings_;
  const Logger& logger_;
  const std::unique_ptr<ColdDisk> disk_;
  const Clock::duration rest_;
  std::atomic<uint64_t> last_id_ = 0;
  std::atomic<uint64_t> writes_ = 0;
  std::atomic<uint64_t> write_errors_ = 0;
  std::atomic<uint64_t> read_errors_ = 0;
  std::atomic<uint64_t> loads_ = 0;
  std::atomic<uint64_t> load_nanoseconds_ = 0;

  mutable Mutex mutex_;
  uint64_t bytes_ GUARDED_BY(mutex_) = 0;
  std::deque<ColdRecord> removed_ GUARDED_BY(mutex_);
  std::unordered_map<uint64_t, Pinned> pinned_ GUARDED_BY(mutex_);
  Failure full_ GUARDED_BY(mutex_);
  uint64_t full_at_bytes_ GUARDED_BY(mutex_) = 0;  // The `cold_size_max` that it was full at.
  Failure write_failure_ GUARDED_BY(mutex_);
  Failure read_failure_ GUARDED_BY(mutex_);
};

}  // namespace memlink
