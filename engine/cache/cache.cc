// The key-value items.
#include "engine/cache/cache.h"

#include <charconv>
#include <cstring>

#include "common/on_exit.h"
#include "common/text.h"
#include "include/memlink/command.h"

namespace memlink {

using abi::Result;
using abi::StoreOperation;

class Cache::Slot {
 public:
  Slot(Cache& cache, std::string_view key)
      : cache_(cache),
        hash_(KeyHash(key)),
        stripe_(cache.stripes_[Table::StripeOf(hash_)]),
        guard_(stripe_.lock),
        item_(stripe_.table.Find(hash_, key)) {}

  Item* Live(abi::RelTime now) {
    if (item_ != nullptr && cache_.IsDead(*item_, now)) Unlink(Lru::Reason::kExpired);
    return item_;
  }

  void Unlink(Lru::Reason reason) {
    stripe_.table.Remove(hash_, item_);
    item_->linked = false;
    cache_.lrus_[item_->slab_class].Remove(item_, reason);
    cache_.Release(std::exchange(item_, nullptr));
  }

  // Returns the item's new CAS value.
  uint64_t Link(Item* item) {
    if (item_ != nullptr) Unlink(Lru::Reason::kRemoved);
    const uint64_t cas = cache_.last_cas_.fetch_add(1, std::memory_order_relaxed) + 1;
    item->cas.store(cas, std::memory_order_relaxed);
    ++item->references;
    item->linked.store(true, std::memory_order_release);
    stripe_.table.Insert(hash_, item);
    cache_.lrus_[item->slab_class].Add(item);
    item_ = item;
    return cas;
  }

 private:
  Cache& cache_;
  const uint64_t hash_;
  Stripe& stripe_;
  const std::lock_guard<RwLock> guard_;
  Item* item_;
};

Cache::~Cache() {
  uint64_t hash = 0;
  do {
    Item* item = stripes_[Table::StripeOf(hash)].table.Chain(hash, hash);
    while (item != nullptr) slabs_.Free(std::exchange(item, item->next));
  } while (hash != 0);
}

Result Cache::Allocate(std::string_view key, size_t value_size, uint32_t flags,
                       abi::RelTime exptime, Item*& item) {
  item = nullptr;
  if (key.size() > kMaxKeyBytes) return Result::kInvalid;
  if (value_size > options_.item_size_max ||
      Item::SizeFor(key.size(), value_size) > options_.item_size_max) {
    return Result::kTooBig;
  }
  item = FindMemory(key.size(), value_size);
  if (item == nullptr) return Result::kNoMemory;
  item->flags = flags;
  item->exptime.store(exptime, std::memory_order_relaxed);
  item->key_bytes()[key.copy(item->key_bytes(), key.size())] = '\0';
  return Result::kSuccess;
}

void Cache::Release(Item* item) {
  if (item->references.fetch_sub(1, std::memory_order_acq_rel) == 1) slabs_.Free(item);
}

Item* Cache::Get(std::string_view key, std::optional<abi::RelTime> exptime) {
  const abi::RelTime now = Now();
  Slot slot(*this, key);
  Item* item = slot.Live(now);
  if (item == nullptr) return nullptr;
  ++item->references;
  item->used.store(true, std::memory_order_relaxed);
  if (exptime) item->exptime = *exptime;
  return item;
}

Result Cache::Store(Item* item, StoreOperation operation, uint64_t& cas) {
  if (operation == StoreOperation::kAppend || operation == StoreOperation::kPrepend) {
    return Concatenate(item, operation == StoreOperation::kAppend, cas);
  }
  const abi::RelTime now = Now();
  Slot slot(*this, item->key());
  Item* old = slot.Live(now);
  if (operation == StoreOperation::kAdd && old != nullptr) {
    old->used = true;
    return Result::kNotStored;
  }
  if (operation == StoreOperation::kReplace && old == nullptr) return Result::kNotStored;
  if (operation == StoreOperation::kCas && old == nullptr) return Result::kNoKey;
  if (operation == StoreOperation::kCas && old->cas != item->cas) return Result::kKeyExists;
  cas = slot.Link(item);
  return Result::kSuccess;
}

// This and Calculate build the new item under no lock, since allocating may evict, and start over
// if another write came first.
Result Cache::Concatenate(Item* part, bool append, uint64_t& cas) {
  for (;;) {
    Item* old = Get(part->key());
    if (old == nullptr) return Result::kNotStored;
    const OnExit release_old([&] { Release(old); });
    if (part->cas != 0 && part->cas != old->cas) return Result::kKeyExists;
    Item* whole = nullptr;
    // memcached too answers NOT_STORED if the two together are too large.
    if (Allocate(old->key(), size_t{old->value_size} + part->value_size, old->flags, 0, whole) !=
        Result::kSuccess) {
      return Result::kNotStored;
    }
    const OnExit release_whole([&] { Release(whole); });
    const std::string_view first = (append ? old : part)->value();
    const std::string_view second = (append ? part : old)->value();
    second.copy(whole->value_bytes() + first.copy(whole->value_bytes(), first.size()),
                second.size());
    if (Supersede(old, whole, cas)) return Result::kSuccess;
  }
}

Result Cache::Calculate(std::string_view key, const Arithmetic& arithmetic, uint64_t& cas,
                        uint64_t& result) {
  for (;;) {
    Item* old = Get(key);
    if (old == nullptr && !arithmetic.initial) return Result::kNoKey;
    const OnExit release_old([&] {
      if (old != nullptr) Release(old);
    });
    const std::optional<uint64_t> number =
        old != nullptr ? ParseInteger(Trim(old->value())) : arithmetic.initial;
    if (!number) return Result::kInvalid;
    const uint64_t delta = old != nullptr ? arithmetic.delta : 0;
    result = arithmetic.increment ? *number + delta : *number - std::min(*number, delta);

    char digits[20];
    const size_t size = std::to_chars(digits, std::end(digits), result).ptr - digits;
    Item* item = nullptr;
    if (Allocate(key, size, old != nullptr ? old->flags : 0, arithmetic.exptime, item) !=
        Result::kSuccess) {
      return Result::kNoMemory;
    }
    const OnExit release_item([&] { Release(item); });
    std::memcpy(item->value_bytes(), digits, size);
    if (old != nullptr ? Supersede(old, item, cas)
                       : Store(item, StoreOperation::kAdd, cas) == Result::kSuccess) {
      return Result::kSuccess;
    }
  }
}

bool Cache::Supersede(Item* old, Item* item, uint64_t& cas) {
  const abi::RelTime now = Now();
  Slot slot(*this, item->key());
  if (slot.Live(now) != old) return false;
  item->exptime = old->exptime.load();
  cas = slot.Link(item);
  return true;
}

Result Cache::Remove(std::string_view key, uint64_t cas) {
  const abi::RelTime now = Now();
  Slot slot(*this, key);
  const Item* item = slot.Live(now);
  if (item == nullptr) return Result::kNoKey;
  if (cas != 0 && cas != item->cas) return Result::kKeyExists;
  slot.Unlink(Lru::Reason::kRemoved);
  return Result::kSuccess;
}

void Cache::Flush(abi::RelTime when) {
  const bool at_once = when <= Now();
  const std::lock_guard guard(flush_lock_);
  if (at_once) flushed_cas_ = last_cas_.load();
  flush_time_ = at_once ? 0 : when;
}

abi::RelTime Cache::Now() {
  const abi::RelTime now = clock_();
  const auto is_due = [&] { return flush_time_ != 0 && flush_time_ <= now; };
  if (is_due()) {
    const std::lock_guard guard(flush_lock_);
    if (is_due()) {
      flushed_cas_ = last_cas_.load();
      flush_time_ = 0;
    }
  }
  return now;
}

bool Cache::IsDead(const Item& item, abi::RelTime now) const {
  const abi::RelTime exptime = item.exptime;
  return (exptime != 0 && exptime <= now) || item.cas <= flushed_cas_;
}

Item* Cache::FindMemory(size_t key_size, size_t value_size) {
  if (Item* item = slabs_.Allocate(key_size, value_size, Slabs::Growth::kNone)) return item;
  const size_t bytes = Item::SizeFor(key_size, value_size);
  const int slab_class = slabs_.ClassFor(bytes);
  // A dead item's chunk comes before a new page.
  DropVictim(slab_class, /*evict=*/false);
  // Other threads may take what this one frees, and a large item needs many pages' worth.
  for (size_t tries = 64 + 2 * bytes / Slabs::kPageBytes; tries != 0; --tries) {
    if (Item* item = slabs_.Allocate(key_size, value_size, Slabs::Growth::kWithinLimit))
      return item;
    if (!DropVictim(slab_class, options_.eviction) && !slabs_.ReleaseEmptyPages() &&
        !(options_.eviction && TakeFromOtherClass(slab_class))) {
      break;
    }
  }
  // As in memcached, each class may have one page whatever the limit.
  const bool has_memory = slabs_.figures(slab_class).bytes != 0;
  Item* item = slabs_.Allocate(
      key_size, value_size, has_memory ? Slabs::Growth::kWithinLimit : Slabs::Growth::kPastLimit);
  if (item == nullptr) lrus_[slab_class].CountOutOfMemory();
  return item;
}

bool Cache::DropVictim(int slab_class, bool evict) {
  const abi::RelTime now = Now();
  Item* victim =
      lrus_[slab_class].FindVictim(evict, [&](const Item& item) { return IsDead(item, now); });
  if (victim != nullptr) Drop(victim, now);
  return victim != nullptr;
}

bool Cache::TakeFromOtherClass(int slab_class) {
  int richest = 0;
  size_t most_bytes = Slabs::kPageBytes;
  for (int other = 1; other <= slabs_.last_class(); ++other) {
    const size_t bytes = slabs_.figures(other).bytes;
    if (other != slab_class && bytes > most_bytes) {
      richest = other;
      most_bytes = bytes;
    }
  }
  if (richest == 0) return false;
  if (richest == slabs_.last_class()) return DropVictim(richest, /*evict=*/true);
  const abi::RelTime now = Now();
  slabs_.Vacate(richest, [&](Item* item) { Drop(item, now); });
  return true;
}

void Cache::Drop(Item* item, abi::RelTime now) {
  {
    Slot slot(*this, item->key());
    if (slot.Live(now) == item) slot.Unlink(Lru::Reason::kEvicted);
  }
  Release(item);
}

}  // namespace memlink
