// The lists that something is due for, soonest first. Thread-safe.
#pragma once

#include <cstdint>
#include <set>
#include <string>
#include <vector>

#include "base/mutex.h"
#include "engine/store/catalog.h"

namespace memlink {

// Holds the entries whose time is not 0. An entry must leave the queue before it is freed. Whoever
// changes its time holds its lock.
class TimerQueue {
 public:
  // Gives the member in which an entry keeps its time, or null if it can have none.
  using TimeOf = std::atomic<uint32_t>* (*)(Entry&);

  TimerQueue(std::pmr::memory_resource* memory, TimeOf time_of)
      : time_of_(time_of), queue_(memory) {}

  uint32_t Get(Entry& entry) const {
    const std::atomic<uint32_t>* time = time_of_(entry);
    return time != nullptr ? time->load(std::memory_order_relaxed) : 0;
  }
  // Throws std::bad_alloc, but only if the time was 0.
  void Set(Entry& entry, uint32_t time);
  // The same if `commit` agrees.
  Status Set(Entry& entry, uint32_t time, Commit commit);

  // Whether `test` holds for the memory that the queue has for an entry, whose lock is held.
  bool Test(Entry& entry, ChunkTest test);
  // Gives that memory a new address. Throws std::bad_alloc, having changed nothing.
  void Relocate(Entry& entry);
  // For an entry that is moving to `to`. Nobody may change it meanwhile.
  void Pass(Entry& from, Entry& to);

  // Tries `serve` on the next list that is due by `now`, and returns whether there was progress. A
  // list for which that fails with kBusy is passed over until the others have had their turn. For
  // one thread.
  bool ServeNext(uint32_t now, FunctionRef<Status(const std::string& key)> serve);

  size_t size() const;
  // The keys of up to so many of the soonest. Throws std::bad_alloc.
  std::vector<std::string> FirstKeys(size_t most) const;

 private:
  using Queue = std::pmr::set<std::pair<uint32_t, Entry*>>;

  void Rekey(const Queue::value_type& from, const Queue::value_type& to) REQUIRES(mutex_);

  const TimeOf time_of_;
  mutable Mutex mutex_;
  Queue queue_ GUARDED_BY(mutex_);
  Queue::value_type passed_;  // Where ServeNext goes on. Its entry may be gone.
};

struct Timers {
  explicit Timers(std::pmr::memory_resource* memory)
      : expiries(memory, [](Entry& entry) { return &entry.expires; }),
        agings(memory, [](Entry& entry) { return entry.aging_time(); }),
        queues(memory, [](Entry& entry) {
          return entry.queue_state() != nullptr ? &entry.queue_state()->rank : nullptr;
        }) {}

  std::array<TimerQueue*, 3> all() { return {&expiries, &agings, &queues}; }

  TimerQueue expiries;
  // Every list with a `max_age` is here, at or before the time when its oldest element is too old.
  TimerQueue agings;
  // Every job queue, for the statistics. In place of a time it has a hash of its key, so the first
  // ones are the same from one look to the next.
  TimerQueue queues;
};

}  // namespace memlink
