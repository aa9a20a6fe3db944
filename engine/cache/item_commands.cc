// Runs a command on a cache.
//
// Allocating may evict, so it happens under no lock. A command that builds on an old item starts
// over if that has changed meanwhile.
#include "engine/cache/item_commands.h"

#include <cctype>
#include <charconv>
#include <cstring>

namespace memlink {
namespace {

using abi::Result;
using abi::StoreOperation;

// Blanks may come before the digits, and anything after a blank.
std::optional<uint64_t> ParseCounter(std::string_view text) {
  const auto is_blank = [](char byte) { return std::isspace(static_cast<uint8_t>(byte)) != 0; };
  while (!text.empty() && is_blank(text[0])) text.remove_prefix(1);
  if (text.starts_with('+')) text.remove_prefix(1);
  uint64_t number = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
  if (error != std::errc() || (end != text.end() && *end != '\0' && !is_blank(*end)))
    return std::nullopt;
  return number;
}

// A reference to an item, or none.
class Held {
 public:
  explicit Held(Cache& cache) : cache_(cache) {}
  Held(const Held&) = delete;
  Held& operator=(const Held&) = delete;
  ~Held() {
    if (item_ != nullptr) cache_.Release(item_);
  }

  Result Allocate(std::string_view key, size_t value_size, uint64_t explicit_cas) {
    return cache_.Allocate(key, value_size, item_, explicit_cas);
  }
  Status Take(Cache::Slot& slot, ItemFacts& facts) {
    MEMLINK_TRY(slot.Hold(item_));
    serial_ = item_->serial;
    facts = Cache::FactsOf(*item_);
    return {};
  }
  // Whether the slot still has what was taken, be it nothing. CAS values cannot tell, as a client
  // may give the same one twice.
  bool IsCurrent(Cache::Slot& slot, uint32_t now) const {
    return (slot.Live(now) != nullptr ? slot.item()->serial.load() : 0) == serial_;
  }
  Item* get() const { return item_; }
  Item* operator->() const { return item_; }

 private:
  Cache& cache_;
  Item* item_ = nullptr;
  uint64_t serial_ = 0;
};

class Runner {
 public:
  Runner(Cache& cache, const ItemCommand& command, ItemOutcome& outcome)
      : cache_(cache), command_(command), outcome_(outcome), now_(outcome.now = cache.Now()) {}

  Result Get();
  Result Describe();
  Result StoreValue();
  Result Store(Item* item);
  Result Remove();
  Result Calculate();
  Result Flush() { return Conclude(cache_.Flush(ExpiryOr(0))); }

 private:
  Result Meet(Cache::Slot& slot);
  // After a store that had no room.
  void DropOutdated(Cache::Slot& slot);
  Result Concatenate(Item* part);
  // These two replace `old` for Remove, and return nothing if `old` has changed meanwhile.
  std::optional<Result> Empty(const Held& old, const ItemFacts& facts);
  std::optional<Result> CopyAsStale(const Held& old, const ItemFacts& facts);
  Result Put(Cache::Slot& slot, Item* item, KeptBytes kept = {});
  // The slot's item goes into the outcome, as it is before the command changes it.
  Status Hold(Cache::Slot& slot);
  Result Conclude(Status status);
  Result Count(Result result, Tally tally, int slab_class = 0) const;
  uint32_t ExpiryOr(uint32_t otherwise) const {
    return command_.exptime ? cache_.clock().ExpiryOf(*command_.exptime, now_) : otherwise;
  }
  uint32_t ExpiryOfCreated() const {
    return cache_.clock().ExpiryOf(*command_.create_exptime, now_);
  }

  Cache& cache_;
  const ItemCommand& command_;
  ItemOutcome& outcome_;
  const uint32_t now_;
};

Result Runner::Get() {
  Held fresh(cache_);
  do {
    Cache::Slot slot(cache_, command_.key);
    if (slot.Live(now_) != nullptr) return Meet(slot);
    if (fresh.get() == nullptr) continue;
    fresh->expires = ExpiryOfCreated();
    fresh->marks = ItemRecord::kWon;
    if (const Result result = Put(slot, fresh.get()); result != Result::kSuccess) return result;
    (void)Hold(slot);  // It is not cold.
    outcome_.item.expires = 0;
    outcome_.item.won = false;
    outcome_.created = outcome_.wins = true;
    if (command_.counts_as_use) Cache::Use(fresh.get(), now_);
    return Count(Result::kSuccess, command_.exptime ? Tally::kTouchHits : Tally::kGetHits,
                 fresh->slab_class);
  } while (command_.create_exptime &&
           fresh.Allocate(command_.key, 0, command_.new_cas) == Result::kSuccess);
  // memcached counts a meta get that misses as a get, whatever its flags.
  return Count(Result::kNoKey,
               command_.exptime && !command_.may_win ? Tally::kTouchMisses : Tally::kGetMisses);
}

Result Runner::Meet(Cache::Slot& slot) {
  Item* item = slot.item();
  if (Status held = Hold(slot); !held.ok()) return Conclude(held);
  const ItemFacts& facts = outcome_.item;
  const uint32_t expires = ExpiryOr(facts.expires);
  const uint32_t judged = command_.recache_after ? expires : facts.expires;
  const bool is_due = command_.recache_exptime && judged != 0 &&
                      judged < cache_.clock().ExpiryOf(*command_.recache_exptime, now_);
  outcome_.wins = command_.may_win && !facts.won && (facts.stale || is_due);
  if (outcome_.wins || expires != facts.expires) {
    const uint8_t marks =
        (item->marks & Item::kLoggedMarks) | (outcome_.wins ? ItemRecord::kWon : 0);
    if (const Result result = Conclude(slot.Amend(expires, marks)); result != Result::kSuccess)
      return result;
  }
  if (command_.counts_as_use) Cache::Use(item, now_);
  return Count(Result::kSuccess, command_.exptime ? Tally::kTouchHits : Tally::kGetHits,
               item->slab_class);
}

Result Runner::Describe() {
  Cache::Slot slot(cache_, command_.key);
  if (slot.Live(now_) == nullptr) return Count(Result::kNoKey, Tally::kDescriptions);
  const Status held = Hold(slot);
  return Count(held.ok() ? Result::kSuccess : Conclude(held), Tally::kDescriptions);
}

Result Runner::StoreValue() {
  Held item(cache_);
  const Result result = item.Allocate(command_.key, command_.value_size, command_.new_cas);
  if (result != Result::kSuccess) {
    Cache::Slot slot(cache_, command_.key);
    DropOutdated(slot);
    return Count(result, result == Result::kTooBig ? Tally::kTooLarge : Tally::kNoMemory);
  }
  command_.value.copy(item->value_bytes(), command_.value_size);
  item->flags = command_.flags;
  item->expires = ExpiryOr(0);
  return Store(item.get());
}

Result Runner::Store(Item* item) {
  const StoreOperation mode = command_.mode;
  Count(Result::kSuccess, Tally::kSets, item->slab_class);
  if (mode == StoreOperation::kAppend || mode == StoreOperation::kPrepend) return Concatenate(item);
  Cache::Slot slot(cache_, item->key());
  Item* old = slot.Live(now_);
  if (old != nullptr ? mode == StoreOperation::kAdd : mode == StoreOperation::kReplace)
    return Result::kNotStored;
  if (mode != StoreOperation::kCas) {
    const Result result = Put(slot, item);
    if (!outcome_.status.ok()) DropOutdated(slot);
    return result;
  }
  if (old == nullptr) return Count(Result::kNoKey, Tally::kCasMisses);
  const uint64_t expected = command_.cas.value_or(0);
  if (command_.invalidate && expected != 0 && expected < old->cas()) {
    item->expires = old->expires.load();
    item->marks = ItemRecord::kStale | (old->marks & ItemRecord::kWon);
  } else if (expected != old->cas()) {
    return Count(Result::kKeyExists, Tally::kCasMismatches, old->slab_class);
  }
  Count(Result::kSuccess, Tally::kCasHits, old->slab_class);
  return Put(slot, item);
}

// In a cache, the old value must not outlive its replacement.
void Runner::DropOutdated(Cache::Slot& slot) {
  if (command_.mode == StoreOperation::kSet && !cache_.is_journaled() && slot.item() != nullptr)
    (void)slot.Erase(Lru::Reason::kRemoved, now_);
}

Result Runner::Concatenate(Item* part) {
  for (ItemFacts facts;;) {
    Held old(cache_);
    Held whole(cache_);
    {
      Cache::Slot slot(cache_, part->key());
      if (slot.Live(now_) == nullptr) {
        if (!command_.create_exptime) return Result::kNotStored;
        part->expires = ExpiryOfCreated();
        return Put(slot, part);
      }
      if (Status taken = old.Take(slot, facts); !taken.ok()) return Conclude(taken);
    }
    if (command_.cas.value_or(0) != 0 && command_.cas != facts.cas) return Result::kKeyExists;
    // memcached too answers NOT_STORED if the two together are too large.
    if (whole.Allocate(part->key(), facts.value.size() + part->value().size(), command_.new_cas) !=
        Result::kSuccess)
      return Result::kNotStored;
    KeptBytes kept;
    (command_.mode == StoreOperation::kAppend ? kept.front : kept.back) = facts.value.size();
    whole->Splice(facts.value, kept, part->value());
    whole->flags = facts.flags;
    Cache::Slot slot(cache_, part->key());
    if (!old.IsCurrent(slot, now_)) continue;
    whole->expires = slot.item()->expires.load();
    return Put(slot, whole.get(), kept);
  }
}

Result Runner::Remove() {
  for (ItemFacts facts;;) {
    Held old(cache_);
    {
      Cache::Slot slot(cache_, command_.key);
      const Item* item = slot.Live(now_);
      if (item == nullptr) return Count(Result::kNoKey, Tally::kDeleteMisses);
      if (command_.cas && command_.cas != item->cas())
        return Count(Result::kKeyExists, Tally::kDeleteMisses);
      if (!command_.empties && !command_.invalidate) {
        Count(Result::kSuccess, Tally::kDeleteHits, item->slab_class);
        return Conclude(slot.Erase(Lru::Reason::kRemoved, now_));
      }
      if (!command_.empties && !item->is_cold() && item->CanHold(command_.new_cas))
        return Conclude(slot.Renew(ExpiryOr(item->expires), ItemRecord::kStale, command_.new_cas));
      if (Status taken = old.Take(slot, facts); !taken.ok()) return Conclude(taken);
    }
    const std::optional<Result> result =
        command_.empties ? Empty(old, facts) : CopyAsStale(old, facts);
    if (result) return *result;
  }
}

// As in memcached, the empty item has the command's flags and lifetime, and keeps the CAS value
// unless it gets another or becomes stale.
std::optional<Result> Runner::Empty(const Held& old, const ItemFacts& facts) {
  Held item(cache_);
  const bool keeps_cas = command_.new_cas == 0 && !command_.invalidate;
  if (item.Allocate(command_.key, 0, keeps_cas ? facts.cas : command_.new_cas) != Result::kSuccess)
    return Result::kNoMemory;
  item->flags = command_.flags;
  item->expires = ExpiryOr(0);
  item->marks = command_.invalidate ? ItemRecord::kStale : 0;
  Cache::Slot slot(cache_, command_.key);
  if (!old.IsCurrent(slot, now_)) return std::nullopt;
  if (!command_.invalidate) Count(Result::kSuccess, Tally::kDeleteHits, item->slab_class);
  return Put(slot, item.get());
}

// For an item that is cold, or has no field for the CAS value that it is to get.
std::optional<Result> Runner::CopyAsStale(const Held& old, const ItemFacts& facts) {
  Held item(cache_);
  if (item.Allocate(command_.key, facts.value.size(), command_.new_cas) != Result::kSuccess)
    return Result::kNoMemory;
  const KeptBytes kept{.front = old->value_size};
  item->Splice(facts.value, kept, "");
  item->flags = facts.flags;
  Cache::Slot slot(cache_, command_.key);
  if (!old.IsCurrent(slot, now_)) return std::nullopt;
  item->expires = ExpiryOr(slot.item()->expires);
  item->marks = ItemRecord::kStale | (slot.item()->marks & Item::kFetched);
  return Put(slot, item.get(), kept);
}

Result Runner::Calculate() {
  for (;;) {
    ItemFacts facts;
    Held old(cache_);
    Held item(cache_);
    if (Cache::Slot slot(cache_, command_.key); slot.Live(now_) != nullptr) {
      if (Status taken = old.Take(slot, facts); !taken.ok()) return Conclude(taken);
    }
    const bool creates = old.get() == nullptr;
    if (creates && !command_.create_exptime) {
      return Count(Result::kNoKey,
                   command_.increment ? Tally::kIncrementMisses : Tally::kDecrementMisses);
    }
    if (!facts.value.empty() && command_.cas.value_or(0) != 0 && command_.cas != facts.cas)
      return Result::kKeyExists;
    const std::optional<uint64_t> number = creates ? command_.initial : ParseCounter(facts.value);
    if (!number) return Result::kInvalid;
    const uint64_t delta = creates ? 0 : command_.delta;
    outcome_.number = command_.increment ? *number + delta : *number - std::min(*number, delta);

    // As in memcached, a number that has become shorter is padded to the old size.
    char digits[20];
    const size_t size = std::to_chars(digits, std::end(digits), outcome_.number).ptr - digits;
    if (item.Allocate(command_.key, std::max(size, facts.value.size()), command_.new_cas) !=
        Result::kSuccess)
      return Result::kNoMemory;
    std::memset(item->value_bytes(), ' ', item->value_size);
    std::memcpy(item->value_bytes(), digits, size);
    item->flags = facts.flags;
    // Padding that was there already need not be logged again.
    const size_t padding_start = std::max(size, facts.value.find_last_not_of(' ') + 1);
    const KeptBytes kept{.back = static_cast<uint32_t>(item->value_size - padding_start)};

    Cache::Slot slot(cache_, command_.key);
    if (!old.IsCurrent(slot, now_)) continue;
    const Item* present = slot.item();
    outcome_.created = creates;
    outcome_.item.expires = creates ? 0 : present->expires.load();
    item->expires = creates ? ExpiryOfCreated() : ExpiryOr(outcome_.item.expires);
    if (!creates && size <= facts.value.size()) item->marks = present->marks & ~Item::kSaved;
    if (!creates)
      Count(Result::kSuccess, command_.increment ? Tally::kIncrementHits : Tally::kDecrementHits,
            facts.slab_class);
    const Result result = Put(slot, item.get(), kept);
    // A counter that is only ever counted up is in use all the same.
    if (result == Result::kSuccess && !creates) item->uses = Lru::kMaxUses - 1;
    return result;
  }
}

Result Runner::Put(Cache::Slot& slot, Item* item, KeptBytes kept) {
  const Result result = Conclude(slot.Put(item, now_, kept));
  if (result != Result::kSuccess) return result;
  outcome_.item.cas = item->cas();
  outcome_.stored_size = item->value_size;
  return result;
}

Status Runner::Hold(Cache::Slot& slot) {
  Item* item = nullptr;
  MEMLINK_TRY(slot.Hold(item));
  outcome_.held = item;
  outcome_.item = Cache::FactsOf(*item);
  return {};
}

Result Runner::Conclude(Status status) {
  // memcached's own reply has no room for a cause, such as a namespace's quota.
  if (status.code() == Code::kNoMemory && status.message().empty()) return Result::kNoMemory;
  outcome_.changed = status.ok();
  outcome_.status = std::move(status);
  return outcome_.changed ? Result::kSuccess : Result::kTemporaryFailure;
}

Result Runner::Count(Result result, Tally tally, int slab_class) const {
  cache_.counters().Add(tally, slab_class);
  if (!command_.counted_by_host) cache_.counters().Add(tally, ItemCounters::kUnseenByHost);
  return result;
}

}  // namespace

void RunItemCommand(Cache& cache, const ItemCommand& command, Item* filled,
                    ItemOutcome& outcome) noexcept {
  Runner runner(cache, command, outcome);
  outcome.result = [&] {
    switch (command.op) {
      case ItemCommand::Op::kGet:
        return runner.Get();
      case ItemCommand::Op::kStore:
        return filled != nullptr ? runner.Store(filled) : runner.StoreValue();
      case ItemCommand::Op::kRemove:
        return runner.Remove();
      case ItemCommand::Op::kCalculate:
        return runner.Calculate();
      case ItemCommand::Op::kFlush:
        return runner.Flush();
      case ItemCommand::Op::kDescribe:
        return runner.Describe();
    }
    return Result::kUnsupported;
  }();
  if (outcome.changed) cache.KeepQuota(command.key, outcome.stored_size);
}

}  // namespace memlink
