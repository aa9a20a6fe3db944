// The linked items of one slab class in the order of their eviction. Thread-safe.
#pragma once

#include <cstdint>
#include <mutex>

#include "common/function_ref.h"
#include "common/rw_lock.h"
#include "engine/cache/item.h"

namespace memlink {

// A read only flags its item, and so takes no lock here. A flagged item that reaches the old end
// starts again from the new one.
class alignas(64) Lru {
 public:
  enum class Reason { kRemoved, kExpired, kEvicted };
  struct Figures {
    uint64_t items = 0;
    uint64_t bytes = 0;
    uint64_t stored = 0;
    uint64_t expired = 0;
    uint64_t evicted = 0;
    uint64_t out_of_memory = 0;
  };

  void Add(Item* item);
  void Remove(Item* item, Reason reason);
  // An item near the old end that nobody else uses, with a reference, or null. Unless `evict` is
  // set, it is a dead one.
  Item* FindVictim(bool evict, FunctionRef<bool(const Item&)> is_dead);

  void CountOutOfMemory();
  Figures figures() const;
  void ResetFigures();

 private:
  void Link(Item* item);
  void Unlink(Item* item);

  mutable RwLock lock_;
  Item* newest_ = nullptr;
  Item* oldest_ = nullptr;
  Figures figures_;
};

}  // namespace memlink
