// What a list's entry has on a server with a cold store, and the order in which lists leave memory.
#pragma once

#include <array>
#include <atomic>

#include "base/function_ref.h"
#include "base/mutex.h"
#include "engine/base/cold_store.h"

namespace memlink {

// It lies just before its entry, in the same allocation. The entry's lock guards it, and the line's
// lock guards `links` and `is_refused`.
struct ColdState {
  struct Links {
    ColdState* earlier;
    ColdState* later;
  };
  // Of a cold list, as they were in memory.
  struct Figures {
    uint32_t visible;
    uint32_t tagged;
    uint32_t allocated_bytes;
    uint32_t used_bytes;
  };

  // Since the list's last turn in line.
  enum class Use : uint8_t { kNone, kUsed, kLoadedForPeek };

  // Writes to shared memory only once in a turn of the line.
  void NoteUse() {
    if (use.load(std::memory_order_relaxed) != Use::kUsed)
      use.store(Use::kUsed, std::memory_order_relaxed);
  }

  // The elements. A list in memory keeps its record until it changes.
  ColdRecord record;
  union {
    Links links = {};
    Figures figures;
  };
  uint32_t record_blocks = 0;
  bool is_in_line = false;
  bool is_refused = false;
  std::atomic<Use> use = Use::kNone;
};
static_assert(sizeof(ColdState) == 40);

// The lists that have elements in memory. One that has been used since its last turn goes to the
// back instead of leaving, which comes close to the order of their last use and costs a command no
// lock. Lists that the cold store has refused wait in a second line, so that those which need no
// writing are found at once.
//
// Thread-safe. Whoever passes a list holds its entry's lock. A reader may only move one that is in
// line.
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
