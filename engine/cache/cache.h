// The key-value items by key, with their memory. Thread-safe, starts no thread, throws nothing.
#pragma once

#include <array>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <mutex>
#include <string_view>

#include "base/chain_table.h"
#include "base/mutex.h"
#include "engine/base/key_hasher.h"
#include "engine/base/key_scan.h"
#include "engine/base/namespaces.h"
#include "engine/cache/ghosts.h"
#include "engine/cache/item_counters.h"
#include "engine/cache/lifetime_clock.h"
#include "engine/cache/lru.h"
#include "engine/cache/slabs.h"
#include "include/memlink/item_service.h"

namespace memlink {

// Hears of each change before it is made, and can forbid it.
class Journal {
 public:
  // Under the key's lock. `old` may be null, and so may `record` if `old` is flushed and merely
  // freed. Sets whether the item that is there afterwards gets Item::kSaved.
  virtual Status Change(const ItemRecord* record, Source source, uint64_t hash, Item* old,
                        bool& saved) noexcept = 0;
  // Under the lock of flushes. `before` is the state that `record` ends.
  virtual Status Flush(const ItemRecord& record, Source source,
                       const ItemRecord& before) noexcept = 0;

 protected:
  ~Journal() = default;
};

// Every Item* that it returns carries a reference, which Release gives back. Locks are taken in the
// order rebalancing, stripe, flushes, and then one of Lru, slab class and journal.
class Cache {
  using Table = ChainTable<Item, 10, 2>;
  struct alignas(64) Stripe {
    RwLock lock;
    Table table;
  };

 public:
  struct Options {
    Slabs::Options slabs;
    size_t item_size_max;
    bool eviction;
    KeyHasher hasher = KeyHasher();
    const Namespaces* namespaces = nullptr;  // If its items count there. They must outlive it.
    ColdStore* cold = nullptr;  // Takes the values that do not fit. It must outlive the cache too.
  };

  // A key's place in the table, locked. With a journal, a change that fails has changed nothing.
  class Slot {
   public:
    Slot(Cache& cache, std::string_view key, Source source = Source::kClient);

    // Whatever is linked, dead or not. Neither of these two adds a reference.
    Item* item() const { return item_; }
    Item* Live(uint32_t now);
    // Needs an item, and gives a reference to it. Of a cold one it gives a copy with the value,
    // and waits for the disk.
    Status Hold(Item*& held);
    // Gives the item the next serial number, unless it is a log's. `kept` tells which bytes it has
    // in common with the item that is there. If any, it must have that item's flags too.
    Status Put(Item* item, uint32_t now, KeptBytes kept = {});
    // These need an item. Renew is Put of the same value without a copy, so the item must be able
    // to hold the CAS value, and not be cold. Only a log gives `serial`.
    Status Amend(uint32_t expires, uint8_t logged_marks);
    Status Renew(uint32_t expires, uint8_t logged_marks, uint64_t explicit_cas,
                 uint64_t serial = 0);
    Status Erase(Lru::Reason reason, uint32_t now);

   private:
    friend class Cache;
    uint64_t SerialFor(uint64_t logged_serial);
    Status Announce(const ItemRecord* record);
    Status AnnouncePut(ItemRecord record, KeptBytes kept);
    void SetState(uint32_t expires, uint8_t logged_marks);
    void Link(Item* item, bool is_protected, NamespaceId id);
    bool Unlink(Lru::Reason reason, uint32_t now);
    // Puts the item's cold form in the place of its loaded one, or the other way round.
    void Exchange(Item* other_form, bool is_protected);

    Cache& cache_;
    const Source source_;
    const uint64_t hash_;
    Stripe& stripe_;
    const std::lock_guard<RwLock> guard_;
    Item* item_;
    bool saved_ = false;
  };

  // With a journal, no item goes without a record. The clock and the journal must outlive the
  // cache. Throws std::bad_alloc.
  Cache(const Options& options, const LifetimeClock& clock, Journal* journal = nullptr)
      : slabs_(options.slabs),
        ghosts_(slabs_.limit_bytes()),
        options_(options),
        clock_(clock),
        journal_(journal) {}
  ~Cache();

  // Also lets a delayed flush take effect.
  uint32_t Now();
  // The caller fills in the value before it stores the item.
  abi::Result Allocate(std::string_view key, size_t value_size, Item*& item,
                       uint64_t explicit_cas = 0, Source source = Source::kClient);
  // Returns null if there is no memory.
  static Item* AllocateOutside(std::string_view key, size_t value_size);
  void Release(Item* item) { Release(item, 1); }
  // After a client's write of so many bytes, and under no lock: evicts what has taken the key's
  // namespace beyond its quota.
  void KeepQuota(std::string_view key, size_t written_bytes);
  // A plain read, which is counted. Returns null if there is none. Not for a cache with a cold
  // store.
  Item* Get(std::string_view key);
  // Whether the key has a live item that is cold.
  bool IsCold(std::string_view key);
  // Brings such an item back, if there is room. Waits for the disk.
  Status Load(std::string_view key);
  // See Service::PrefetchFor.
  bool PrefetchFor(std::span<const ItemPrefetchHint> hints);
  // These are for a slot's item.
  static void Use(Item* item, uint32_t now);
  static ItemFacts FactsOf(const Item& item);
  bool IsFlushed(const Item& item) const { return item.serial <= flushed_serial_; }
  bool IsDead(const Item& item, uint32_t now) const;

  // At `when`, or at once for 0, all that has been stored until then dies.
  Status Flush(uint32_t when);
  // Calls `visit` with the state of flushes, which cannot change meanwhile.
  void InspectFlushes(FunctionRef<void(const ItemRecord&)> visit);
  // Repeats a change from a log, a dump or a warm start.
  Status Apply(const ItemRecord& record, Source source, bool is_protected = false);
  // Removes everything, and logs nothing.
  void Clear();
  // Moves on to serial numbers, and so CAS values, that no earlier run, here or on a master, has
  // given out.
  void SkipCasValues();

  // Calls `visit` for the items of the chain at `cursor`, and then `passed` with the next cursor,
  // all under the chain's lock. Chains are in the order of their hashes, and the cursor ends at 0.
  void VisitChain(uint64_t& cursor, FunctionRef<void(Item*)> visit,
                  FunctionRef<void(uint64_t)> passed);
  // Appends the keys of the live items that the step finds, and returns the cursor to go on from.
  // Throws std::bad_alloc.
  uint64_t ScanKeys(const KeyScanStep& step, std::vector<std::string>& keys);
  // Counts the items that the step finds in the namespaces that their keys have now. Returns and
  // throws the same.
  uint64_t Recount(const KeyScanStep& step);
  // Does a slice of reclaiming dead items, or of shrinking to the limits. For one thread. Returns
  // whether there is more to do at once.
  bool Maintain();

  const Options& options() const { return options_; }
  const LifetimeClock& clock() const { return clock_; }
  bool is_journaled() const { return journal_ != nullptr; }
  const Slabs& slabs() const { return slabs_; }
  Lru& lru(int slab_class) { return lrus_[slab_class]; }
  const ItemCounters& counters() const { return counters_; }
  const SizeHistogram& sizes() const { return sizes_; }
  uint64_t item_count() const;
  uint64_t cold_item_count() const { return lrus_[0].figures().items(); }

 private:
  // What the rebalancing knows of a class.
  struct Demand {
    std::atomic<int64_t> bytes_until_review = 0;
    std::atomic<uint64_t> returns = 0;  // Of keys that had been evicted. Halved now and then.
    uint64_t hits = 0;                  // Likewise.
    uint64_t hits_counted = 0;
  };

  void Release(Item* item, uint32_t references);
  uint64_t NextSerial() { return last_serial_.fetch_add(1, std::memory_order_relaxed) + 1; }
  void NoteSerial(uint64_t serial);
  void NoteExpiry(uint32_t expires);
  // Counts the item, and returns true, if its key has lately left the slabs.
  bool NoteReturn(uint64_t hash, const Item& item);
  bool IsFlushDue(uint32_t now) const;
  Status ApplyPatch(const ItemRecord& record, Source source);
  // Stores a kPut, or a kPatch of `old`, as a new item.
  Status ApplyStore(const ItemRecord& record, const Item* old, Source source, bool is_protected);
  // These need `flush_lock_`.
  ItemRecord FlushState() const;
  Status FlushNow();
  Status SetFlushState(const ItemRecord& state, Source source);

  // In cache_memory.cc.
  Item* FindMemory(Item::Shape shape);
  // These return whether they freed something.
  bool DropVictim(int slab_class, Lru::Reach reach, std::optional<NamespaceId> owner = {});
  bool Drop(Item* item, bool evict, Lru::Reason if_dead);
  // Frees a page of a class other than `needy`; if `forced`, even one that is well used.
  bool Rebalance(int needy, bool forced);
  bool FreePage(int slab_class, Lru::Reach reach);
  void AgeDemands() REQUIRES(rebalancing_);
  int FindOldestProbation(int needy);
  int FindIdleClass(int needy, bool forced) REQUIRES(rebalancing_);
  void Relocate(Item* item);
  bool Crawl();

  // Whether live items may leave the slabs, be it for good or for the cold store.
  bool displaces() const { return options_.eviction || options_.cold != nullptr; }

  // In cache_cold.cc.
  bool MoveOut(const Item& item);
  // Fills a new item with the key and the value of a cold one.
  Status ReadCold(const Item& cold, Item& loaded) const;

  // In cache_quotas.cc.
  Namespaces::Quota QuotaOf(std::string_view key) const {
    return options_.namespaces != nullptr ? options_.namespaces->QuotaOf(key) : Namespaces::Quota();
  }
  // Whether a client may put `item` in the place of `old`, which may be null.
  Status CheckQuota(const Namespaces::Quota& quota, const Item& item, const Item* old) const;
  // Adds an item to a namespace's figures, or with a `sign` of -1 takes it off.
  void CountIn(NamespaceId id, const Item& item, int64_t sign) const {
    if (id == 0) return;
    options_.namespaces->Add(id, Namespaces::kItemBytes,
                             sign * static_cast<int64_t>(slabs_.BytesOf(item)));
    options_.namespaces->Add(id, Namespaces::kItems, sign);
  }
  // Before a client's write to a cache that does not evict.
  void ReclaimForQuota(std::string_view key, size_t more_bytes);
  // Drops a namespace's own items until `more_bytes` fit its quota, but only about as many as make
  // up `effort_bytes`. Returns whether it dropped any.
  bool Shrink(const Namespaces::Quota& quota, size_t more_bytes, size_t effort_bytes);
  std::pair<int, Lru::Reach> ChooseVictimsOf(NamespaceId id) const;
  bool ShrinkNamespaces();

  std::array<Stripe, Table::kStripes> stripes_;
  std::array<Lru, Slabs::kMaxClass + 1> lrus_;  // The first has the cold items.
  Slabs slabs_;
  alignas(64) std::atomic<uint64_t> last_serial_ = 0;
  alignas(64) Ghosts ghosts_;
  alignas(64) std::atomic<uint64_t> flushed_serial_ = 0;  // Items up to this one are dead.
  std::atomic<uint32_t> flush_time_ = 0;
  std::atomic<uint32_t> earliest_expiry_ = UINT32_MAX;  // Of those that the crawler has passed.
  RwLock flush_lock_;
  const Options options_;
  const LifetimeClock& clock_;
  Journal* const journal_;
  ItemCounters counters_;
  SizeHistogram sizes_;

  Mutex rebalancing_;  // Also guards what is not atomic in `demands_`.
  std::array<Demand, Slabs::kMaxClass + 1> demands_;
  uint64_t aged_at_bytes_ GUARDED_BY(rebalancing_) = 0;

  // Of the thread that maintains.
  uint64_t crawl_cursor_ = 0;
  std::chrono::steady_clock::time_point next_crawl_;
};

}  // namespace memlink
