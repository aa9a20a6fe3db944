// The order in which lists leave memory for the cold store.
#pragma once

#include <array>
#include <atomic>

#include "base/function_ref.h"
#include "base/mutex.h"
#include "engine/store/cold_state.h"

namespace memlink {

// The lists that have elements in memory. One that has been used since its last turn goes to the
// back instead of leaving, which comes close to the order of their last use and costs a command no
// lock. Lists that the cold store has refused wait in a second line, so that those which need no
// writing are found at once.
//
// Thread-safe. Whoever passes a list holds its entry's lock. For Put, a shared hold is enough.
class EvictionLine {
 public:
  enum class Place { kFront, kBack, kRefused };

  EvictionLine();

  // These two also take a list that is already in line, or is not.
  void Put(ColdState& list, Place place);
  void Remove(ColdState& list);
  // For an entry that is moving.
  void Pass(ColdState& from, ColdState& to);

  // Looks at a few lists, and calls `pick` for the first whose turn it is, if any. All of them go
  // to the back. Returns how many they were.
  size_t Advance(bool with_refused, FunctionRef<void(const ColdState&)> pick);
  size_t size(bool with_refused) const { return sizes_[0] + (with_refused ? sizes_[1].load() : 0); }

 private:
  // Puts `list` before `later`, in the same line.
  void Link(ColdState& list, ColdState& later) REQUIRES(mutex_);
  void Unlink(ColdState& list) REQUIRES(mutex_);

  Mutex mutex_;  // Taken after an entry's lock, and after a stripe's.
  // Each closes its line to a ring.
  ColdState end_;
  ColdState refused_end_;
  std::array<std::atomic<size_t>, 2> sizes_ = {};  // By `is_refused`.
};

}  // namespace memlink
