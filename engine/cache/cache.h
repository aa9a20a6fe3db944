// The key-value items, with memcached's meaning. Thread-safe, starts no thread, throws nothing.
#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <optional>
#include <string_view>

#include "common/chain_table.h"
#include "engine/cache/lru.h"
#include "engine/cache/slabs.h"
#include "include/memlink/host_abi.h"

namespace memlink {

// Every Item* that it returns carries a reference, which Release gives back. Times are by the
// host's clock. Locks are taken in the order stripe, then LRU or slab class.
class Cache {
 public:
  struct Options {
    Slabs::Options slabs;
    size_t item_size_max;
    bool eviction;
  };
  struct Arithmetic {
    bool increment;
    uint64_t delta;
    std::optional<uint64_t> initial;  // For a missing item.
    abi::RelTime exptime;
  };

  Cache(const Options& options, abi::RelTime (*clock)())
      : slabs_(options.slabs), options_(options), clock_(clock) {}
  ~Cache();

  // The caller fills in the value before it stores the item.
  abi::Result Allocate(std::string_view key, size_t value_size, uint32_t flags,
                       abi::RelTime exptime, Item*& item);
  void Release(Item* item);

  // Returns null if there is none. Gives the item a new lifetime if there is an `exptime`.
  Item* Get(std::string_view key, std::optional<abi::RelTime> exptime = std::nullopt);

  // For kCas, and for kAppend and kPrepend unless it is 0, the item's `cas` is the one to expect.
  abi::Result Store(Item* item, abi::StoreOperation operation, uint64_t& cas);
  abi::Result Remove(std::string_view key, uint64_t cas);
  abi::Result Calculate(std::string_view key, const Arithmetic& arithmetic, uint64_t& cas,
                        uint64_t& result);
  // At `when`, or at once for 0, all that has been stored until then dies.
  void Flush(abi::RelTime when);

  const Options& options() const { return options_; }
  const Slabs& slabs() const { return slabs_; }
  Lru& lru(int slab_class) { return lrus_[slab_class]; }

 private:
  using Table = ChainTable<Item, 10>;
  struct alignas(64) Stripe {
    RwLock lock;
    Table table;
  };
  // A key's place in the table, locked.
  class Slot;

  // Also lets a delayed flush take effect.
  abi::RelTime Now();
  bool IsDead(const Item& item, abi::RelTime now) const;
  abi::Result Concatenate(Item* part, bool append, uint64_t& cas);
  // Stores `item` in place of `old`, with its lifetime. Returns false if `old` is no longer there.
  bool Supersede(Item* old, Item* item, uint64_t& cas);

  Item* FindMemory(size_t key_size, size_t value_size);
  // These return whether they found something to drop.
  bool DropVictim(int slab_class, bool evict);
  bool TakeFromOtherClass(int slab_class);
  // Unlinks the item if it is still linked, and releases it.
  void Drop(Item* item, abi::RelTime now);

  std::array<Stripe, Table::kStripes> stripes_;
  std::array<Lru, Slabs::kMaxClass + 1> lrus_;
  Slabs slabs_;
  alignas(64) std::atomic<uint64_t> last_cas_ = 0;
  alignas(64) std::atomic<uint64_t> flushed_cas_ = 0;  // Items up to this one are dead.
  std::atomic<abi::RelTime> flush_time_ = 0;
  RwLock flush_lock_;
  const Options options_;
  abi::RelTime (*const clock_)();
};

}  // namespace memlink
