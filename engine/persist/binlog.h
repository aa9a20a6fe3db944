// The writing end of the log: appends records, syncs them, and moves on to new files.
#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <mutex>

#include "common/rw_lock.h"
#include "engine/persist/log_file.h"

namespace memlink {

// Where recovery left off.
struct LogEnd {
  Lineage lineage;
  uint64_t line = 0;
  uint64_t next_version = 1;
  uint64_t bytes = 0;             // Of the records that were replayed.
  std::unique_ptr<LogFile> last;  // The log before the next, or null.
};

// Thread-safe, and starts no thread. Append never waits for a sync; the other methods may.
//
// A dump divides the log by a *cut*. A writer reads cuts(), saves what that dump needs of its
// list, and appends; if another cut came between, it is told to start over.
class Binlog {
 public:
  // Rotate should follow when a file has passed this.
  static constexpr uint64_t kFileBytes = 64 << 20;

  // Starts a new history. Appends fail until a Rotate has made a file for it.
  Binlog(FileSystem& folder, LogEnd end);

  uint32_t cuts() const { return cuts_.load(std::memory_order_acquire); }
  // On success the record survives the process. Else it is not logged: kDisk or kAgain.
  Status Append(std::string_view record, uint32_t cuts_seen);

  // Makes every record so far durable. After a failure, appends are refused until Heal.
  Status Sync();
  bool IsSynced() const;
  bool WantsRotation() const;
  Status Rotate();
  // Makes the next record the first of a file, and says which state that follows.
  Status Cut(Position& position);
  // Says that a dump of the state at `position` is durable, which makes up for earlier failures.
  void Heal(const Position& position);
  // For a clean stop.
  Status Finish();

  struct State {
    Position position;
    uint64_t synced_line;
    uint64_t syncs;
    uint64_t bytes;  // Of all records replayed or appended since the start.
    bool sync_failed;
    Status error;  // Why the last append was refused, or the next would be.
  };
  State state() const;
  const Lineage& lineage() const { return lineage_; }

 private:
  // These need `io_mutex_`.
  Status SwitchFile(Position* cut);
  Status NoteSync(Status result, const LogFile& file, uint64_t line);

  FileSystem& folder_;
  Lineage lineage_;
  const uint64_t first_version_;

  std::mutex io_mutex_;  // Taken first. Orders syncs, so no file's mark runs ahead of an older one.
  mutable RwLock append_lock_;     // Guards the members below.
  std::unique_ptr<LogFile> file_;  // Changes under both locks.
  uint64_t line_;
  uint64_t synced_line_;
  uint64_t syncs_ = 0;
  uint64_t bytes_;
  Status no_file_;  // Set while there is no file for this history.
  Status sync_failure_;
  uint64_t failed_version_ = 0;
  Status append_failure_;
  std::atomic<uint32_t> cuts_ = 0;
};

}  // namespace memlink
