// The writing end of the log: appends records, syncs them, and moves on to new files.
//
// Invariants:
// - Lines have no gaps. A record gets the next line, and a failed append uses none.
// - The role, the fence and the cut are checked under the same lock as the append. So once one of
//   them has changed, no record gets in under the old one.
// - Every line before `synced_line_` is on disk, and that is never past `line_`.
// - After a failed sync nothing is appended until a dump of a later file has succeeded, as the
//   kernel may have dropped the pages.
// - A file holds one history, and each new file has the next version.
#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <optional>

#include "base/mutex.h"
#include "base/rw_lock.h"
#include "base/waker.h"
#include "engine/persist/fence.h"
#include "engine/persist/log_file.h"
#include "engine/persist/manifest.h"

namespace memlink {

// Where recovery left off.
struct LogEnd {
  Lineage lineage;
  uint64_t line = 0;
  uint64_t next_version = 1;
  uint64_t bytes = 0;             // Of the records that were replayed.
  std::unique_ptr<LogFile> last;  // The log before the next, or null.
  bool replaces_all = false;      // The next log starts other data, whose dump will follow.
  Manifest manifest = {};         // Up to `last`.
};

// Whose writes the log takes.
enum class Role : uint8_t {
  kMaster,  // Those of clients.
  kSlave,   // Those of a master.
};

// How far the log can be read.
struct LogTail {
  uint64_t epoch = 0;    // Changes when the lines so far may have given way to others.
  uint64_t version = 0;  // Of the newest file, or 0 if there is none.
  uint64_t end = 0;      // Of the records in it.
  uint64_t line = 0;
  uint64_t bytes = 0;  // Of all records replayed or appended in this epoch.
};

// Thread-safe, and starts no thread. Append and the const methods never wait for a sync; the other
// methods may.
//
// A snapshot divides the log by a *cut*. A writer reads cuts(), saves what that snapshot needs of
// its list, and appends; if another cut came between, it is told to start over.
class Binlog {
 public:
  // Rotate should follow when a file has passed this.
  static constexpr uint64_t kFileBytes = 64 << 20;
  // Which logs a check looks at. A dump is about to replace the older logs, so it needs only the
  // newest.
  enum class Logs { kNewest, kAll };

  // A master starts a new history. Appends fail until a Rotate has made a file.
  Binlog(FileSystem& folder, LogEnd end, Role role = Role::kMaster);

  uint32_t cuts() const { return cuts_.load(std::memory_order_acquire); }
  // How often it has become a master's since it was made.
  uint64_t promotions() const { return promotions_; }
  Role role() const { return role_.load(std::memory_order_relaxed); }
  // Before the first Append. The fence must last until the last.
  void SetFence(const Fence* fence) { fence_ = fence; }
  const Fence* fence() const { return fence_; }
  // On success the record survives the process. Else it is not logged: kDisk, kAgain, kReadOnly if
  // the log no longer has the role that goes with `source`, or the fence's refusal for `bucket`.
  Status Append(std::string_view record, uint32_t cuts_seen, Source source = Source::kClient,
                int bucket = Fence::kAllBuckets);

  // Makes every record so far durable. After a failure, appends are refused until Heal.
  Status Sync();
  // Compares the folder with what a start would need. A loss counts as a failed sync, but is no
  // failure of this call. It fails if no dump may be written: the folder cannot be locked again, or
  // holds other data.
  Status CheckFolder(Logs logs = Logs::kNewest);
  // Ends the error of a failed append once that record would fit. A cluster sends no write to a
  // server with an error, so the next append cannot be waited for. Throws std::bad_alloc.
  void CheckRoom();
  // What began the last refusal until Heal, if it has not been taken yet.
  Status TakeFailure();
  bool IsSynced() const;
  // Every line before this one is on disk. Nothing if that epoch has ended.
  std::optional<uint64_t> SyncedLineIn(uint64_t epoch) const;
  bool WantsRotation() const;
  Status Rotate();
  // Makes the next record the first of a file, and says which state that follows.
  Status Cut(Position& position, Lineage& lineage);
  // The same within a file, for a snapshot that no start will load.
  Status CutInPlace(Position& position);
  // Says that a dump of the state at `position` is durable, which makes up for earlier failures.
  void Heal(const Position& position);
  // For a clean stop.
  Status Finish();

  // Once this returns, no client's write gets in.
  void BecomeSlave();
  // These two start a history, even if they fail to make its file; a later Rotate then does.
  Status BecomeMaster();
  Status Follow(uint64_t history);
  // For a slave whose data is being replaced: all fails with kLoading from Close to Reopen.
  void Close();
  void Reopen(LogEnd end);

  struct State {
    Position position;
    uint64_t synced_line;
    uint64_t syncs;
    uint64_t bytes;  // As in LogTail.
    bool sync_failed;
    bool closed;
    Status error;  // Why the last append was refused, or the next would be.
  };
  State state() const;
  LogTail tail() const;
  // With the tail of the same moment.
  Lineage lineage(LogTail* tail = nullptr) const;
  // Wakes `waker` once, at the next record or file. Returns false, and does not, if the tail has
  // already moved on from `seen`. A null waker takes the request back.
  bool WakeAfter(const LogTail& seen, const Waker* waker);

 private:
  Status SyncFile() REQUIRES(io_mutex_);
  Status CheckFiles(Logs logs) REQUIRES(io_mutex_);
  Status SwitchFile(Position* cut) REQUIRES(io_mutex_);
  Status NoteSync(Status result, const LogFile& file, uint64_t line) REQUIRES(io_mutex_);
  Status StartHistory(uint64_t history, Role role) REQUIRES(io_mutex_);
  void Adopt(LogEnd end) REQUIRES(io_mutex_, append_lock_);
  LogTail Tail() const REQUIRES(append_lock_);
  void WakeReader() REQUIRES(append_lock_);

  FileSystem& folder_;
  const Fence* fence_ = nullptr;
  uint64_t first_version_ GUARDED_BY(io_mutex_) = 0;
  // Until the dump, the folder rightly holds other data.
  bool replaces_all_ GUARDED_BY(io_mutex_) = false;

  Mutex io_mutex_;  // Taken first. Orders syncs, so no file's mark runs ahead of an older one.
  Manifest manifest_ GUARDED_BY(io_mutex_);
  // Each append writes to these three and only reads the rest, so they have a cache line of their
  // own.
  alignas(64) mutable RwLock append_lock_;
  uint64_t line_ GUARDED_BY(append_lock_) = 0;
  uint64_t bytes_ GUARDED_BY(append_lock_) = 0;
  // These three change under both locks, so either lock is enough to read them.
  alignas(64) std::unique_ptr<LogFile> file_;
  Lineage lineage_;
  bool closed_ = false;
  std::atomic<uint64_t> promotions_ = 0;
  std::atomic<Role> role_;
  uint64_t epoch_ GUARDED_BY(append_lock_) = 0;
  uint64_t synced_line_ GUARDED_BY(append_lock_) = 0;
  uint64_t syncs_ GUARDED_BY(append_lock_) = 0;
  Status no_file_ GUARDED_BY(append_lock_);  // Set while there is no file for this history.
  Status sync_failure_;                      // Changes under both locks.
  Status untaken_failure_ GUARDED_BY(append_lock_);
  uint64_t failed_version_ GUARDED_BY(append_lock_) = 0;
  Status append_failure_ GUARDED_BY(append_lock_);
  size_t failed_append_bytes_ GUARDED_BY(append_lock_) = 0;
  const Waker* reader_ GUARDED_BY(append_lock_) = nullptr;
  std::atomic<uint32_t> cuts_ = 0;
};

}  // namespace memlink
