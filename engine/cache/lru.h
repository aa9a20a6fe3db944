// The linked items of one slab class in the order of their eviction. Thread-safe.
#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <mutex>
#include <optional>

#include "base/function_ref.h"
#include "base/rw_lock.h"
#include "engine/cache/item.h"

namespace memlink {

// Two queues, after S3-FIFO (Yang et al., 2023). A new item is on *probation*, and is evicted from
// there unless it has been read; then it is *protected*. Protected items give way only to other
// protected ones, or once they have long been idle, so a scan does not reach them. A read only
// counts in its item, and takes no lock here.
//
// Each queue has a *chain* for each namespace, so that a namespace can evict its own items. When
// the whole cache evicts, the chains take turns in proportion to their lengths. An item then stays
// as long in each of them, as it would in a single chain.
class alignas(64) Lru {
 public:
  static constexpr uint8_t kMaxUses = 3;

  enum class Reason { kRemoved, kExpired, kCrawled, kEvicted };
  // Which items may be victims beside dead ones.
  enum class Reach { kNone, kProbation, kAll };
  struct Queue {
    uint64_t items = 0;
    uint64_t oldest_serial = 0;
    uint64_t newest_serial = 0;
    uint32_t oldest_accessed = 0;
  };
  // `stats reset` zeroes these.
  struct Events {
    uint64_t stored = 0;
    uint64_t reclaimed = 0;
    uint64_t crawler_reclaimed = 0;
    uint64_t expired_unfetched = 0;
    uint64_t evicted = 0;
    uint64_t evicted_nonzero = 0;
    uint64_t evicted_unfetched = 0;
    uint64_t evicted_active = 0;
    uint64_t evicted_idle_seconds = 0;  // Of the last one.
    uint64_t out_of_memory = 0;
    uint64_t busy_at_tail = 0;
    uint64_t promoted = 0;
    uint64_t spared = 0;
  };
  struct Figures {
    Queue probation;
    Queue guarded;
    uint64_t bytes;
    Events events;

    uint64_t items() const { return probation.items + guarded.items; }
  };

  Lru() = default;
  Lru(const Lru&) = delete;
  Lru& operator=(const Lru&) = delete;
  ~Lru();

  // Returns the id to give Add or Move. That is `id`, or 0 if there is no memory for its chains.
  NamespaceId Prepare(NamespaceId id) { return id == 0 || MapChains() ? id : 0; }
  void Add(Item* item, bool is_protected, NamespaceId id);
  // Under the item's stripe lock. Returns the id that it had.
  NamespaceId Move(Item* item, NamespaceId id);
  // Under the item's stripe lock. Returns whether it was protected.
  bool Remove(Item* item, Reason reason, uint32_t now);
  // For an item that is about to be removed. Under its stripe lock.
  void PrefetchNeighbours(const Item* item) const;
  // Puts a copy of an item in its place.
  void Replace(Item* item, Item* copy);
  // An item that nobody else uses, with a reference, or null. With an `owner`, it is one of that
  // namespace, which must have had items here.
  Item* FindVictim(Reach reach, std::optional<NamespaceId> owner, uint32_t now,
                   FunctionRef<bool(const Item&)> is_dead);
  // Whether probation has fallen below its share of so many items.
  static bool IsProbationShort(uint64_t on_probation, uint64_t guarded);
  // It takes no lock. The id is not 0.
  uint64_t ItemsOf(NamespaceId id, bool is_protected) const {
    const Chains* chains = namespace_chains_.load(std::memory_order_acquire);
    return chains != nullptr ? chains[id][is_protected].size() : 0;
  }
  // Under the lock, until `visit` returns false.
  void ForEach(bool newest_first, FunctionRef<bool(const Item&)> visit) const;

  void CountOutOfMemory();
  Figures figures() const;
  void ResetEvents();

 private:
  // All zeros is an empty one.
  struct Chain {
    Item* newest = nullptr;
    Item* oldest = nullptr;
    std::atomic<uint64_t> items = 0;
    double turns = 0;  // How many of its items are to be looked at before the hand moves on.

    uint64_t size() const { return items.load(std::memory_order_relaxed); }
  };
  // This and the arrays below are indexed by whether the items are protected.
  using Chains = std::array<Chain, 2>;

  bool MapChains();
  Chain& ChainOf(NamespaceId id, bool is_protected) const REQUIRES(lock_) {
    return (id == 0 ? common_chains_
                    : namespace_chains_.load(std::memory_order_relaxed)[id])[is_protected];
  }
  // The chain whose turn it is. It is empty only if the whole queue is.
  Chain& ChainInTurn(bool is_protected) const REQUIRES(lock_);
  void Link(Item* item, bool is_protected) REQUIRES(lock_);
  void Unlink(Item* item) REQUIRES(lock_);

  mutable RwLock lock_;
  NamespaceId id_end_ GUARDED_BY(lock_) = 1;  // No id from this one on has had an item.
  mutable std::array<NamespaceId, 2> hands_ GUARDED_BY(lock_) = {};
  std::array<uint64_t, 2> items_ GUARDED_BY(lock_) = {};
  mutable Chains common_chains_ GUARDED_BY(lock_);   // Of id 0.
  std::atomic<Chains*> namespace_chains_ = nullptr;  // By id, once a namespace needs them.
  uint64_t bytes_ GUARDED_BY(lock_) = 0;
  Events events_ GUARDED_BY(lock_);
};

}  // namespace memlink
