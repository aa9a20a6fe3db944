// Gives the system back the memory that lies in gaps between lists, by moving lists together.
#pragma once

#include <atomic>
#include <chrono>
#include <vector>

#include "base/mutex.h"
#include "engine/store/catalog.h"
#include "engine/store/timers.h"

namespace memlink {

// A *pass* goes over all lists, and moves what they have in the spans that the pool evacuates. One
// starts when it can free a sixteenth of what the lists take, so its cost follows what was removed.
// It passes over whatever is in use for long. Thread-safe, and starts no thread.
class Defragmenter {
 public:
  Defragmenter(Pool& pool, Catalog& catalog, Timers& timers)
      : pool_(pool), catalog_(catalog), timers_(timers) {}

  // Whether a pass would free enough. It does not wait for one that is under way.
  bool IsDue() const;
  // Does a slice of a pass, if one is due. Returns whether it did.
  bool Step() noexcept;
  uint64_t passes() const { return passes_; }

 private:
  using Clock = std::chrono::steady_clock;

  // Works on the last of `pending_`. Throws std::bad_alloc.
  void MoveSome() REQUIRES(mutex_);
  void EndPass() REQUIRES(mutex_);

  Pool& pool_;
  Catalog& catalog_;
  Timers& timers_;
  std::atomic<uint64_t> passes_ = 0;

  Mutex mutex_;  // Taken first.
  bool is_in_pass_ GUARDED_BY(mutex_) = false;
  bool has_scanned_all_ GUARDED_BY(mutex_) = false;
  uint64_t cursor_ GUARDED_BY(mutex_) = 0;
  std::vector<Catalog::Ref> pending_ GUARDED_BY(mutex_);
  BlockId next_block_ GUARDED_BY(mutex_) = 0;  // Of the last of those.
  Clock::time_point pass_start_ GUARDED_BY(mutex_);
  // What the last pass failed to free is no reason for another until this time.
  std::atomic<size_t> stuck_bytes_ = 0;  // Changes under `mutex_`.
  Clock::time_point next_retry_ GUARDED_BY(mutex_);
};

}  // namespace memlink
