// All lists by key, with their locks and lifetimes. Thread-safe.
#pragma once

#include <array>
#include <atomic>
#include <map>
#include <span>
#include <vector>

#include "base/chain_table.h"
#include "base/mutex.h"
#include "base/rw_lock.h"
#include "engine/base/key_hasher.h"
#include "engine/base/key_scan.h"
#include "engine/base/namespaces.h"
#include "engine/list/list.h"
#include "engine/store/eviction_line.h"
#include "engine/store/list_memory.h"

namespace memlink {

// What the entry of a queue has beside a list's members.
struct QueueState {
  // A rewind voids every receipt. So after a small step, jobs are rather that much late.
  static constexpr uint64_t kMaxIgnoredStepMs = 2000;

  // If the system clock shows less than this, the queue's next write rewinds it.
  uint64_t earliest_now_ms() const {
    return last_write_ms - std::min(last_write_ms, kMaxIgnoredStepMs);
  }

  // The latest `now` of its logged writes. If the system clock is before it, the clock has stepped
  // back, or is that of another machine. The entry's lock guards it.
  uint64_t last_write_ms = 0;
  std::atomic<uint32_t> rank = 0;  // In Timers::queues.
  // While the queue is cold: the due times of its first and its last live job, if it has any.
  uint64_t first_due_ms = 0;
  uint64_t last_due_ms = 0;
};

// A list and its key, which follows the struct's last member in the same allocation. Neither the
// key nor the options ever change: `rename` and `alter` put another entry in its place.
struct Entry {
  explicit Entry(const Schema* schema) : list(schema) {}

  std::string_view key() const { return {reinterpret_cast<const char*>(&key_size + 1), key_size}; }
  bool IsExpired(uint32_t now) const {
    const uint32_t time = expires.load(std::memory_order_relaxed);
    return time != 0 && time <= now;
  }
  // When the list is next looked at for elements over its `max_age`, as a Unix time. Only a list
  // with that option has this member, which lies after the key. For the others this is null.
  std::atomic<uint32_t>* aging_time();
  // The same for a queue.
  QueueState* queue_state() const { return list.schema().options().queue ? AsQueue() : nullptr; }
  // Only for a server with a cold store.
  ColdState& cold_state() const {
    return reinterpret_cast<ColdState*>(const_cast<Entry*>(this))[-1];
  }
  static const Entry& Of(const ColdState& state) {
    return *reinterpret_cast<const Entry*>(&state + 1);
  }

  Entry* next = nullptr;
  List list;
  RwLock lock;  // Guards `list`, `cut` and the bit-fields. Taken before any other.
  std::atomic<uint32_t> references = 1;
  std::atomic<uint32_t> expires = 0;  // By the LifetimeClock, or 0.
  uint32_t cut = 0;                   // The last dump that has this list, or does not need it.
  bool removed : 1 = false;
  bool compacting : 1 = false;
  bool is_cold : 1 = false;  // Its elements are only in the cold store, and `list` is empty.
  NamespaceId namespace_id : kNamespaceIdBits = 0;  // The one that it is counted in.
  uint8_t key_size = 0;

  // Where a queue has that member.
  QueueState* AsQueue() const;
};

class Catalog {
 public:
  // Keeps an entry alive, also once it is removed.
  class Ref {
   public:
    Ref() = default;
    Ref(const Ref& other) : Ref(other.catalog_, other.entry_) {}
    Ref(Ref&& other) noexcept
        : catalog_(other.catalog_), entry_(std::exchange(other.entry_, nullptr)) {}
    Ref& operator=(Ref other) noexcept {
      std::swap(catalog_, other.catalog_);
      std::swap(entry_, other.entry_);
      return *this;
    }
    ~Ref() {
      if (entry_ != nullptr && entry_->references.fetch_sub(1, std::memory_order_acq_rel) == 1) {
        catalog_->Bury(entry_);
      }
    }

    explicit operator bool() const { return entry_ != nullptr; }
    Entry& operator*() const { return *entry_; }
    Entry* operator->() const { return entry_; }

   private:
    friend class Catalog;
    Ref(Catalog* catalog, Entry* entry) : catalog_(catalog), entry_(entry) {
      if (entry_ != nullptr) entry_->references.fetch_add(1, std::memory_order_relaxed);
    }

    Catalog* catalog_ = nullptr;
    Entry* entry_ = nullptr;
  };

  // With `has_cold`, each entry has a ColdState.
  Catalog(std::pmr::memory_resource* element_memory, ListMemory& memory, bool has_cold,
          int block_elements, KeyHasher hasher, const Namespaces& namespaces)
      : memory_(memory.key_memory()),
        element_memory_(element_memory),
        index_memory_(memory.index_memory()),
        bytes_before_entry_(has_cold ? sizeof(ColdState) : 0),
        block_elements_(block_elements),
        hasher_(hasher),
        namespaces_(namespaces) {}
  // No Ref may be left.
  ~Catalog();

  // Makes the `hash` that other methods take.
  KeyHasher hasher() const { return hasher_; }
  Ref Find(std::string_view key) { return Find(key, hasher_(key)); }
  Ref Find(std::string_view key, uint64_t hash);
  // A list that many threads read, as its lock's guest, or null. This writes to no shared memory.
  const Entry* FindAsGuest(std::string_view key, uint64_t hash, RwLock::Guest& guest) const;
  // Lets FindAsGuest find it until its next change. The caller reads it, and it is not removed.
  void OpenToGuests(Entry& entry, uint64_t hash);
  // Makes an empty list, which is not yet to be found. Throws std::bad_alloc.
  Ref NewEntry(std::string_view key, const ListOptions& options);
  // Adds it and removes those that it replaces, if `commit` agrees. Nobody sees a part of that
  // without the rest. Fails with kExists if another list has the key. The caller holds the locks of
  // `replaced`, which has at most two entries, and at most one with another key.
  Status Add(const Ref& entry, std::span<const Ref> replaced, Commit commit);
  // The same for removing alone. The caller holds the entry's lock.
  Status Remove(const Ref& entry, Commit commit);
  // Whether `test` holds for an entry's own memory.
  bool Test(const Entry& entry, ChunkTest test) const;
  // Moves an entry to new memory, unless it is removed or somebody else refers to it. `prepare` is
  // called first, while `to` has only the key. Throws std::bad_alloc.
  void Relocate(Ref& entry, FunctionRef<void(Entry& from, Entry& to)> prepare);

  // Appends to `entries` what a KeyScanStep finds, and returns the cursor to go on from.
  uint64_t Scan(const KeyScanStep& step, std::vector<Ref>& entries);
  uint64_t Scan(uint64_t cursor, size_t most, std::string_view prefix, std::vector<Ref>& entries,
                HashRegions regions = {}) {
    return Scan({cursor, most, prefix, regions}, entries);
  }
  // Starts to load the elements of those that are short, for a caller that will go through them
  // all.
  static void PrefetchShortLists(std::span<const Ref> entries);

  // A list's own usage, its entry included. For a cold list it is that of its time in memory.
  static Usage UsageOf(const Entry& entry);
  // To be called under the entry's lock after each change to a list that is in the catalog.
  void NoteChange(const Entry& entry, const Usage& before) {
    Count(entry, before, UsageOf(entry));
    if (has_cold()) PutInLine(entry);
  }
  // Counts a list in the namespace that its key has now. The caller holds no lock.
  void Recount(Entry& entry);
  Usage total_usage() const;
  int64_t list_count() const { return list_count_.load(std::memory_order_relaxed); }

  // With a cold store, it has every list with elements in memory, and some that have become empty.
  EvictionLine& eviction_line() { return eviction_line_; }

  // A long list is not freed by whoever drops it last, but here. Returns whether there was one.
  bool FreeBuried();
  bool has_buried() const { return buried_.load(std::memory_order_relaxed) != nullptr; }

 private:
  using Table = ChainTable<Entry, 8, 2>;
  struct alignas(64) Stripe {
    RwLock lock;
    Table table;
  };
  // Spread by list, so that writers of different lists seldom share a cache line.
  struct alignas(64) Totals {
    std::array<std::atomic<int64_t>, 6> figures = {};
  };
  struct SharedSchema {
    Schema schema;
    size_t users;
  };

  bool has_cold() const { return bytes_before_entry_ != 0; }
  // These three are about an entry's allocation.
  size_t ChunkBytes(size_t key_size, const ListOptions& options) const;
  void* ChunkOf(const Entry& entry) const;
  Entry* MakeEntry(void* chunk, std::string_view key, const Schema& schema) const;
  void PutInLine(const Entry& entry);
  void Count(const Entry& entry, const Usage& before, const Usage& after);
  // Ends an entry's time in the catalog. Its stripe's lock is held.
  void Retire(Entry& entry);
  // Takes it out of its stripe, whose lock is held, and waits for its guests.
  void Unlink(uint64_t hash, Entry& entry);
  void Bury(Entry* entry);
  void Free(Entry* entry);

  std::array<Stripe, Table::kStripes> stripes_;
  std::array<Totals, 61> totals_;
  // The list that was last opened to guests, by the low bits of its hash.
  std::array<std::atomic<Entry*>, 256> opened_ = {};
  std::pmr::memory_resource* const memory_;
  std::pmr::memory_resource* const element_memory_;
  std::pmr::memory_resource* const index_memory_;
  const size_t bytes_before_entry_;
  const int block_elements_;
  const KeyHasher hasher_;
  const Namespaces& namespaces_;
  alignas(64) std::atomic<int64_t> list_count_ = 0;
  EvictionLine eviction_line_;

  Mutex mutex_;
  std::pmr::map<ListOptions, SharedSchema> schemas_ GUARDED_BY(mutex_){memory_};
  std::atomic<Entry*> buried_ = nullptr;  // Changes under `mutex_`.
};

}  // namespace memlink
