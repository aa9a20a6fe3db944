// The records that a slave has logged and not yet applied, in a queue for each list.
//
// The thread that follows the master does no long work and waits for none, unless the container's
// memory is nearly full. It logs such a record, leaves it here, and goes on to confirm it and the
// records of other lists. So:
// - Once a list has a backlog, all its records go through it, and are applied in their order.
// - Whoever needs a list, or all lists, to be as the log says calls CatchUp first: a read, a
//   snapshot and a promotion do. Nobody can tell that the list was behind.
// - A record keeps the cut under which it was logged, so a snapshot sees it on the right side.
// - A record for two lists has a marker in the second list's queue. It waits for what is before
//   the marker, and the marker waits for it.
#pragma once

#include <atomic>
#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>

#include "base/function_ref.h"
#include "base/mutex.h"
#include "include/memlink/status.h"

namespace memlink {

// Thread-safe, and starts no thread. Its methods may throw std::bad_alloc.
class Backlog {
 public:
  static constexpr size_t kMaxBytes = 64 << 20;

  struct Record {
    std::string bytes;
    uint64_t line = 0;
    uint32_t cut = 0;
    // Of a record for two lists, and of its marker, which has no bytes.
    std::string other_key = {};  // NOLINT(*-member-init)
  };
  // Sets `work` to what it took, in the units of Budget. A record that fails stays in its queue.
  using Apply = std::function<Status(const Record&, int64_t& work)>;
  // Has another thread call CatchUp for this key soon. Returns whether one will.
  using Schedule = std::function<bool(std::string_view key)>;

  explicit Backlog(Apply apply) : apply_(std::move(apply)) {}
  // Without one, Add applies the record itself.
  void SetSchedule(Schedule schedule);

  bool Holds(std::string_view key) const { return size_ != 0 && Find(key) != nullptr; }
  uint64_t size() const { return size_; }
  size_t bytes() const { return bytes_; }
  // Whether applying has failed since all was last caught up.
  bool has_failed() const { return has_failed_; }

  // For one thread. `log` logs the record, and fills in its line and cut. If the backlog is full,
  // this first applies records until there is room.
  Status Add(std::string_view key, std::string_view bytes, FunctionRef<Status(Record&)> log,
             std::string_view second_key = {});
  // These apply the records that were there at the call.
  Status CatchUp(std::string_view key);
  Status CatchUpAll();
  // Waits for the records that are being applied, and drops the others.
  void Clear();

 private:
  struct Queue {
    Mutex turn;  // Held while a record is applied. Taken before `mutex_` and a list's lock.
    // `mutex_` guards these.
    std::deque<Record> records;
    int64_t last_work = 0;
  };

  std::shared_ptr<Queue> Find(std::string_view key) const;
  Status MakeRoom(std::string_view key, size_t bytes);
  // A list, and the line up to which it is to be caught up.
  using Goal = std::pair<std::string, uint64_t>;

  Record& Push(std::string_view key, Record record) REQUIRES(mutex_);
  void DropLast(std::string_view key, const Record* pushed) REQUIRES(mutex_);
  // What must be applied before this record, if anything still must.
  std::optional<Goal> Prerequisite(const Record& record) const REQUIRES(mutex_);
  // Stops early at a record that has a prerequisite.
  Status Advance(const Goal& goal, std::optional<Goal>& prerequisite);
  Status CatchUpTo(std::string_view key, uint64_t last_line);

  const Apply apply_;
  std::atomic<bool> has_failed_ = false;

  mutable Mutex mutex_;  // Taken before the log's.
  // No queue is empty.
  std::map<std::string, std::shared_ptr<Queue>, std::less<>> queues_ GUARDED_BY(mutex_);
  // These two are of all queues. They change under `mutex_`.
  std::atomic<uint64_t> size_ = 0;
  std::atomic<size_t> bytes_ = 0;
  Schedule schedule_ GUARDED_BY(mutex_);
};

}  // namespace memlink
