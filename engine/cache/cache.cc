// The key-value items by key: slots, flushes and serial numbers.
#include "engine/cache/cache.h"

#include <shared_mutex>

#include "base/check.h"
#include "base/guarded.h"
#include "base/on_exit.h"
#include "base/text.h"
#include "include/memlink/command.h"

namespace memlink {
namespace {

using abi::Result;
using Kind = ItemRecord::Kind;

Item* WithKey(Item* item, std::string_view key) {
  if (item != nullptr) item->SetKey(key);
  return item;
}

}  // namespace

Cache::Slot::Slot(Cache& cache, std::string_view key, Source source)
    : cache_(cache),
      source_(source),
      hash_(cache.options_.hasher(key)),
      stripe_(cache.stripes_[Table::StripeOf(hash_)]),
      guard_(stripe_.lock),
      item_(stripe_.table.Find(hash_, key)) {}

Item* Cache::Slot::Live(uint32_t now) {
  if (item_ == nullptr || !cache_.IsDead(*item_, now)) return item_;
  cache_.counters_.Add(cache_.IsFlushed(*item_) ? Tally::kFlushedGets : Tally::kExpiredGets);
  // With a journal it takes a record, which is left to the crawler.
  if (cache_.journal_ == nullptr) Unlink(Lru::Reason::kExpired, now);
  return nullptr;
}

Status Cache::Slot::Put(Item* item, uint32_t now, KeptBytes kept) {
  if (item->slab_class == 0) return Status(Code::kNoMemory);
  const Namespaces::Quota quota = cache_.QuotaOf(item->key());
  if (source_ == Source::kClient && quota.cache_size != kNoQuota)
    MEMLINK_TRY(cache_.CheckQuota(quota, *item, item_));
  item->serial.store(SerialFor(item->serial), std::memory_order_relaxed);
  if (cache_.journal_ != nullptr) {
    MEMLINK_TRY(AnnouncePut(item->record(), kept));
    if (saved_) item->marks |= Item::kSaved;
  }
  bool is_protected = item->is_protected;
  if (item_ != nullptr) {
    // A key that is read often stays so when its value changes.
    item->uses.store(item_->uses.load(std::memory_order_relaxed), std::memory_order_relaxed);
    is_protected = Unlink(Lru::Reason::kRemoved, now);
  } else if (cache_.NoteReturn(hash_, *item)) {
    is_protected = true;
  }
  item->accessed.store(now, std::memory_order_relaxed);
  Link(item, is_protected, quota.id);
  return {};
}

void Cache::Slot::Link(Item* item, bool is_protected, NamespaceId id) {
  item->references += Item::kLinked;
  stripe_.table.Insert(hash_, item);
  Lru& lru = cache_.lrus_[item->slab_class];
  id = lru.Prepare(id);
  lru.Add(item, is_protected, id);
  cache_.CountIn(id, *item, 1);
  cache_.sizes_.Add(item->loaded_size(), 1);
  cache_.NoteExpiry(item->expires);
  item_ = item;
}

Status Cache::Slot::Amend(uint32_t expires, uint8_t logged_marks) {
  const ItemRecord record{.kind = Kind::kAmend,
                          .key = item_->key(),
                          .value = {},
                          .expires = expires,
                          .marks = logged_marks};
  MEMLINK_TRY(Announce(&record));
  SetState(expires, logged_marks);
  return {};
}

Status Cache::Slot::Renew(uint32_t expires, uint8_t logged_marks, uint64_t explicit_cas,
                          uint64_t serial) {
  MEMLINK_CHECK(item_->CanHold(explicit_cas));
  ItemRecord record = item_->record();
  record.expires = expires;
  record.marks = logged_marks;
  record.serial = SerialFor(serial);
  record.explicit_cas = explicit_cas;
  if (cache_.journal_ != nullptr) MEMLINK_TRY(AnnouncePut(record, {.front = item_->value_size}));
  item_->serial = record.serial;
  item_->set_explicit_cas(explicit_cas);
  SetState(expires, logged_marks);
  return {};
}

Status Cache::Slot::Erase(Lru::Reason reason, uint32_t now) {
  const ItemRecord record{.kind = Kind::kErase, .key = item_->key(), .value = {}};
  const bool is_gone_already = source_ == Source::kClient && cache_.IsFlushed(*item_);
  MEMLINK_TRY(Announce(is_gone_already ? nullptr : &record));
  if (reason == Lru::Reason::kEvicted) cache_.ghosts_.Add(hash_, item_->size());
  Unlink(reason, now);
  return {};
}

uint64_t Cache::Slot::SerialFor(uint64_t logged_serial) {
  // An item that moves here gets a number above its old one, and above this cache's last flush.
  if (source_ != Source::kClient) cache_.NoteSerial(logged_serial);
  if (!IsNew(source_)) return logged_serial;
  // A client that holds the old item's explicit CAS value must see that the item has changed.
  const uint64_t serial = cache_.NextSerial();
  return item_ != nullptr && item_->explicit_cas() == serial ? cache_.NextSerial() : serial;
}

Status Cache::Slot::Announce(const ItemRecord* record) {
  return cache_.journal_ != nullptr ? cache_.journal_->Change(record, source_, hash_, item_, saved_)
                                    : Status();
}

// A patch is of use only if the old item is not flushed at the patch's place in the log, as a slave
// may have freed a flushed item and a dump leaves it out. So no flush is logged between the check
// and the record, and a write that a flush has just overtaken logs the whole item.
Status Cache::Slot::AnnouncePut(ItemRecord record, KeptBytes kept) {
  if (kept.size() == 0 || item_ == nullptr) return Announce(&record);
  const std::shared_lock guard(cache_.flush_lock_);
  if (!cache_.IsFlushed(*item_)) {
    record.kind = Kind::kPatch;
    record.kept = kept;
    record.value = record.value.substr(kept.front, record.value.size() - kept.size());
  }
  return Announce(&record);
}

void Cache::Slot::SetState(uint32_t expires, uint8_t logged_marks) {
  item_->expires = expires;
  item_->marks = (item_->marks & ~Item::kLoggedMarks) | logged_marks;
  cache_.NoteExpiry(expires);
}

bool Cache::Slot::Unlink(Lru::Reason reason, uint32_t now) {
  stripe_.table.Remove(hash_, item_);
  const bool was_protected = cache_.lrus_[item_->slab_class].Remove(item_, reason, now);
  cache_.sizes_.Add(item_->loaded_size(), -1);
  if (item_->is_cold()) {
    ColdRecord value = item_->cold_record();
    cache_.options_.cold->Remove(value);
  }
  cache_.CountIn(item_->namespace_id, *item_, -1);
  if (reason == Lru::Reason::kEvicted && item_->namespace_id != 0)
    cache_.options_.namespaces->Count(item_->namespace_id, Namespaces::kEvictions);
  cache_.Release(std::exchange(item_, nullptr), Item::kLinked);
  return was_protected;
}

Cache::~Cache() {
  for (int slab_class = 0; slab_class <= slabs_.last_class(); ++slab_class) {
    Item* last = nullptr;  // Its links are needed for one more step.
    lrus_[slab_class].ForEach(/*newest_first=*/false, [&](const Item& item) {
      if (last != nullptr) slabs_.Free(last);
      last = const_cast<Item*>(&item);
      return true;
    });
    if (last != nullptr) slabs_.Free(last);
  }
}

Result Cache::Allocate(std::string_view key, size_t value_size, Item*& item, uint64_t explicit_cas,
                       Source source) {
  item = nullptr;
  if (key.size() > kMaxKeyBytes) return Result::kInvalid;
  const Item::Shape shape{key.size(), value_size, explicit_cas != 0};
  // What was once accepted is kept, whatever the limits are now.
  if (!IsNew(source) && journal_ != nullptr) {
    if (options_.cold != nullptr) item = FindMemory(shape);
    if (item == nullptr) item = slabs_.Allocate(shape, Slabs::Growth::kPastLimit);
  } else if (value_size > options_.item_size_max ||
             // The CAS field does not count, so that any item can be given one.
             Item::SizeFor({key.size(), value_size}) > options_.item_size_max) {
    return Result::kTooBig;
  } else {
    if (!options_.eviction) ReclaimForQuota(key, Item::SizeFor(shape));
    item = FindMemory(shape);
  }
  if (WithKey(item, key) == nullptr) return Result::kNoMemory;
  item->set_explicit_cas(explicit_cas);
  return Result::kSuccess;
}

Item* Cache::AllocateOutside(std::string_view key, size_t value_size) {
  return WithKey(Slabs::AllocateOutside({key.size(), value_size}), key);
}

void Cache::Release(Item* item, uint32_t references) {
  if (item->references.fetch_sub(references, std::memory_order_acq_rel) == references)
    slabs_.Free(item);
}

Item* Cache::Get(std::string_view key) {
  const uint32_t now = Now();
  Slot slot(*this, key);
  Item* item = slot.Live(now);
  if (item == nullptr) return nullptr;
  ++item->references;
  Use(item, now);
  counters_.Add(Tally::kGetHits, item->slab_class);
  return item;
}

// Each step of all lookups comes before the next step of any, so that their waits overlap.
bool Cache::PrefetchFor(std::span<const ItemPrefetchHint> hints) {
  constexpr int kMaxSteps = 6;
  constexpr size_t kMaxPrefetchedValueBytes = 512;
  // Fewer items stay in the processor's cache anyway.
  if (slabs_.total_bytes() <= 2 * Slabs::kPageBytes) return false;
  struct Lookup {
    const ItemPrefetchHint* hint;
    uint64_t hash;
  };
  std::array<Lookup, kMaxPrefetchHints> open;
  size_t count = 0;
  for (const ItemPrefetchHint& hint : hints) {
    open[count] = {&hint, options_.hasher(hint.key)};
    Prefetch(&stripes_[Table::StripeOf(open[count++].hash)], 1);
  }
  for (int steps = 0; steps < kMaxSteps && count != 0; ++steps) {
    for (const Lookup lookup : std::span(open).first(std::exchange(count, 0))) {
      Stripe& stripe = stripes_[Table::StripeOf(lookup.hash)];
      const std::shared_lock guard(stripe.lock, std::try_to_lock);
      Item* item = nullptr;
      if (guard && stripe.table.Approach(lookup.hash, lookup.hint->key, steps, item)) {
        open[count++] = lookup;
      } else if (item != nullptr) {
        Prefetch(item->value_bytes(), std::min<size_t>(item->value_size, kMaxPrefetchedValueBytes));
        if (lookup.hint->replaced) lrus_[item->slab_class].PrefetchNeighbours(item);
      }
    }
  }
  return true;
}

void Cache::Use(Item* item, uint32_t now) {
  item->marks |= Item::kFetched;
  item->accessed.store(now, std::memory_order_relaxed);
  const uint8_t uses = item->uses.load(std::memory_order_relaxed);
  if (uses < Lru::kMaxUses) item->uses.store(uses + 1, std::memory_order_relaxed);
}

ItemFacts Cache::FactsOf(const Item& item) {
  return {.key = item.key(),
          .value = item.is_cold() ? std::string_view() : item.value(),
          .cas = item.cas(),
          .flags = item.flags,
          .expires = item.expires,
          .accessed = item.accessed,
          .total_bytes = static_cast<uint32_t>(item.loaded_size()),
          .slab_class = item.slab_class,
          .fetched = (item.marks & Item::kFetched) != 0,
          .stale = (item.marks & ItemRecord::kStale) != 0,
          .won = (item.marks & ItemRecord::kWon) != 0};
}

// A flush that is due hides everything, also on a slave that is yet to hear of it.
bool Cache::IsDead(const Item& item, uint32_t now) const {
  const uint32_t expires = item.expires;
  return (expires != 0 && expires <= now) || IsFlushDue(now) || IsFlushed(item);
}

bool Cache::IsFlushDue(uint32_t now) const {
  const uint32_t time = flush_time_;
  return time != 0 && time <= now;
}

uint32_t Cache::Now() {
  const uint32_t now = clock_.Now();
  if (IsFlushDue(now)) {
    const LockGuard guard(flush_lock_);
    if (IsFlushDue(now)) (void)FlushNow();
  }
  return now;
}

Status Cache::Flush(uint32_t when) {
  const uint32_t now = Now();
  const LockGuard guard(flush_lock_);
  if (when <= now || IsFlushDue(now)) MEMLINK_TRY(FlushNow());
  if (when <= now) return {};
  ItemRecord state = FlushState();
  state.expires = when;
  return SetFlushState(state, Source::kClient);
}

// A write that races with this is flushed or not by its serial number, whichever is logged first.
Status Cache::FlushNow() {
  ItemRecord state = FlushState();
  state.last_serial = state.serial = NextSerial();
  state.expires = 0;
  return SetFlushState(state, Source::kClient);
}

ItemRecord Cache::FlushState() const {
  return {.kind = Kind::kFlush,
          .key = {},
          .value = {},
          .expires = flush_time_,
          .serial = flushed_serial_,
          .last_serial = last_serial_};
}

Status Cache::SetFlushState(const ItemRecord& state, Source source) {
  if (journal_ != nullptr) MEMLINK_TRY(journal_->Flush(state, source, FlushState()));
  NoteSerial(std::max(state.serial, state.last_serial));
  if (flushed_serial_.exchange(state.serial) != state.serial) NoteExpiry(1);
  flush_time_ = state.expires;
  return {};
}

void Cache::InspectFlushes(FunctionRef<void(const ItemRecord&)> visit) {
  const LockGuard guard(flush_lock_);
  visit(FlushState());
}

Status Cache::Apply(const ItemRecord& record, Source source, bool is_protected) {
  if (record.kind == Kind::kFlush) {
    const LockGuard guard(flush_lock_);
    return SetFlushState(record, source);
  }
  if (record.kind == Kind::kPut) return ApplyStore(record, nullptr, source, is_protected);
  if (record.kind == Kind::kPatch) return ApplyPatch(record, source);
  const uint32_t now = clock_.Now();
  Slot slot(*this, record.key, source);
  // It may have been flushed, and freed here sooner than on the master.
  if (slot.item() == nullptr) return slot.Announce(&record);
  return record.kind == Kind::kErase ? slot.Erase(Lru::Reason::kRemoved, now)
                                     : slot.Amend(record.expires, record.marks);
}

Status Cache::ApplyPatch(const ItemRecord& record, Source source) {
  if (options_.cold != nullptr) MEMLINK_TRY(Load(record.key));
  Item* old = nullptr;
  const OnExit release([&] {
    if (old != nullptr) Release(old);
  });
  {
    Slot slot(*this, record.key, source);
    if (slot.item() != nullptr) MEMLINK_TRY(slot.Hold(old));
    if (old == nullptr || IsFlushed(*old) || record.kept.size() > old->value().size()) {
      return Guarded(
          [] { return BadArgument("the item that it patches is missing or too short"); });
    }
    if (old == slot.item() && old->IsRenewedBy(record))
      return slot.Renew(record.expires, record.marks, record.explicit_cas, record.serial);
  }
  return ApplyStore(record, old, source, /*is_protected=*/false);
}

Status Cache::ApplyStore(const ItemRecord& record, const Item* old, Source source,
                         bool is_protected) {
  Item* item = nullptr;
  const Result allocated = Allocate(record.key, record.kept.size() + record.value.size(), item,
                                    record.explicit_cas, source);
  if (allocated != Result::kSuccess)
    return Status(allocated == Result::kTooBig ? Code::kTooLarge : Code::kNoMemory);
  const OnExit release([&] { Release(item); });
  item->Splice(old != nullptr ? old->value() : "", record.kept, record.value);
  item->flags = old != nullptr ? old->flags : record.flags;
  item->expires = record.expires;
  item->serial = record.serial;
  item->marks = record.marks;
  item->is_protected = is_protected;
  const uint32_t now = clock_.Now();
  return Slot(*this, record.key, source).Put(item, now, record.kept);
}

void Cache::Clear() {
  for (int slab_class = 0; slab_class <= slabs_.last_class(); ++slab_class) {
    std::array<Item*, 256> batch;
    for (size_t count = batch.size(); count == batch.size();) {
      count = 0;
      lrus_[slab_class].ForEach(/*newest_first=*/false, [&](const Item& item) {
        ++(batch[count++] = const_cast<Item*>(&item))->references;
        return count < batch.size();
      });
      for (Item* item : std::span(batch).first(count)) {
        const OnExit release([&] { Release(item); });
        Slot slot(*this, item->key(), Source::kOwnLog);
        if (slot.item() != nullptr) slot.Unlink(Lru::Reason::kRemoved, 0);
      }
    }
  }
  const LockGuard guard(flush_lock_);
  flushed_serial_ = flush_time_ = 0;
}

// A run starts at the clock's nanoseconds, which outrun any rate of writes, so it need not know of
// earlier runs. If the clock is behind, a jump clears what a master gave out but did not pass on.
void Cache::SkipCasValues() {
  constexpr uint64_t kMinLead = uint64_t{1} << 22;
  constexpr uint64_t kJump = uint64_t{1} << 32;
  const uint64_t clock =
      std::chrono::system_clock::now().time_since_epoch() / std::chrono::nanoseconds(1);
  const uint64_t last = last_serial_;
  NoteSerial(clock > last ? std::max(clock, last + kMinLead) : last + kJump + RandomId() % kJump);
}

void Cache::NoteSerial(uint64_t serial) {
  for (uint64_t last = last_serial_;
       last < serial && !last_serial_.compare_exchange_weak(last, serial);) {
  }
}

void Cache::NoteExpiry(uint32_t expires) {
  if (expires == 0) return;
  for (uint32_t earliest = earliest_expiry_;
       expires < earliest && !earliest_expiry_.compare_exchange_weak(earliest, expires);) {
  }
}

bool Cache::NoteReturn(uint64_t hash, const Item& item) {
  if (!ghosts_.Has(hash)) return false;
  demands_[item.slab_class].returns.fetch_add(1, std::memory_order_relaxed);
  return true;
}

void Cache::VisitChain(uint64_t& cursor, FunctionRef<void(Item*)> visit,
                       FunctionRef<void(uint64_t)> passed) {
  Stripe& stripe = stripes_[Table::StripeOf(cursor)];
  const LockGuard guard(stripe.lock);
  uint64_t next = 0;
  for (Item* item = stripe.table.Chain(cursor, next); item != nullptr; item = item->next)
    visit(item);
  passed(cursor = next);
}

uint64_t Cache::ScanKeys(const KeyScanStep& step, std::vector<std::string>& keys) {
  const uint32_t now = Now();
  return step.Run(stripes_, options_.hasher, [&](const Item& item) {
    if (!IsDead(item, now)) keys.emplace_back(item.key());
  });
}

uint64_t Cache::item_count() const {
  uint64_t count = 0;
  for (int slab_class = 0; slab_class <= slabs_.last_class(); ++slab_class)
    count += lrus_[slab_class].figures().items();
  return count;
}

}  // namespace memlink
