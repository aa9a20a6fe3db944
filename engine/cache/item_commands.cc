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

  Result Allocate(std::string_view key, size_t value_size) {
    return cache_.Allocate(key, value_size, item_);
  }
  // Takes the live item with this key, if there is one.
  void Find(std::string_view key, uint32_t now, ItemFacts& facts) {
    Cache::Slot slot(cache_, key);
    if ((item_ = slot.Live(now)) == nullptr) return;
    ++item_->references;
    facts = Cache::FactsOf(*item_);
  }
  Item* get() const { return item_; }
  Item* operator->() const { return item_; }

 private:
  Cache& cache_;
  Item* item_ = nullptr;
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
  Result Concatenate(const Item& part);
  Result Put(Cache::Slot& slot, Item* item);
  // The item goes into the outcome, as it is before the command changes it.
  void Hold(Item* item);
  Result Conclude(Status status);
  Result Count(Result result, Tally tally, int slab_class = 0) const;
  uint32_t ExpiryOr(uint32_t otherwise) const {
    return command_.exptime ? ExpiryOf(*command_.exptime, now_) : otherwise;
  }
  uint32_t ExpiryOfCreated() const { return ExpiryOf(*command_.create_exptime, now_); }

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
    Hold(fresh.get());
    outcome_.item.expires = 0;
    outcome_.item.won = false;
    outcome_.created = outcome_.wins = true;
    if (command_.counts_as_use) Cache::Use(fresh.get(), now_);
    return Count(Result::kSuccess, command_.exptime ? Tally::kTouchHits : Tally::kGetHits,
                 fresh->slab_class);
  } while (command_.create_exptime && fresh.Allocate(command_.key, 0) == Result::kSuccess);
  // memcached counts a meta get that misses as a get, whatever its flags.
  return Count(Result::kNoKey,
               command_.exptime && !command_.may_win ? Tally::kTouchMisses : Tally::kGetMisses);
}

Result Runner::Meet(Cache::Slot& slot) {
  Item* item = slot.item();
  Hold(item);
  const ItemFacts& facts = outcome_.item;
  const uint32_t expires = ExpiryOr(facts.expires);
  const uint32_t judged = command_.recache_after ? expires : facts.expires;
  const bool is_due =
      command_.recache_exptime && judged != 0 && judged < ExpiryOf(*command_.recache_exptime, now_);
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
  Item* item = slot.Live(now_);
  if (item != nullptr) Hold(item);
  return Count(item != nullptr ? Result::kSuccess : Result::kNoKey, Tally::kDescriptions);
}

Result Runner::StoreValue() {
  Held item(cache_);
  const Result result = item.Allocate(command_.key, command_.value_size);
  if (result != Result::kSuccess) {
    // In a cache, the old value must not outlive its replacement.
    Cache::Slot slot(cache_, command_.key);
    if (command_.mode == StoreOperation::kSet && !cache_.is_journaled() && slot.item() != nullptr) {
      (void)slot.Erase(Lru::Reason::kRemoved, now_);
    }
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
  if (mode == StoreOperation::kAppend || mode == StoreOperation::kPrepend)
    return Concatenate(*item);
  Cache::Slot slot(cache_, item->key());
  Item* old = slot.Live(now_);
  if (old != nullptr ? mode == StoreOperation::kAdd : mode == StoreOperation::kReplace)
    return Result::kNotStored;
  if (mode != StoreOperation::kCas) return Put(slot, item);
  if (old == nullptr) return Count(Result::kNoKey, Tally::kCasMisses);
  const uint64_t expected = command_.cas.value_or(0);
  if (command_.invalidate && expected != 0 && expected < old->cas) {
    item->expires = old->expires.load();
    item->marks = ItemRecord::kStale | (old->marks & ItemRecord::kWon);
  } else if (expected != old->cas) {
    return Count(Result::kKeyExists, Tally::kCasMismatches, old->slab_class);
  }
  Count(Result::kSuccess, Tally::kCasHits, old->slab_class);
  return Put(slot, item);
}

Result Runner::Concatenate(const Item& part) {
  for (ItemFacts facts;;) {
    Held old(cache_);
    Held whole(cache_);
    old.Find(part.key(), now_, facts);
    if (old.get() == nullptr) return Result::kNotStored;
    if (command_.cas.value_or(0) != 0 && command_.cas != facts.cas) return Result::kKeyExists;
    // memcached too answers NOT_STORED if the two together are too large.
    if (whole.Allocate(part.key(), facts.value.size() + part.value_size) != Result::kSuccess)
      return Result::kNotStored;
    const bool append = command_.mode == StoreOperation::kAppend;
    char* out = whole->value_bytes();
    for (const std::string_view half :
         {append ? facts.value : part.value(), append ? part.value() : facts.value})
      out += half.copy(out, half.size());
    whole->flags = facts.flags;
    Cache::Slot slot(cache_, part.key());
    if (slot.Live(now_) == nullptr || slot.item()->cas != facts.cas) continue;
    whole->expires = slot.item()->expires.load();
    return Put(slot, whole.get());
  }
}

Result Runner::Remove() {
  Cache::Slot slot(cache_, command_.key);
  const Item* item = slot.Live(now_);
  if (item == nullptr) return Count(Result::kNoKey, Tally::kDeleteMisses);
  if (command_.cas && command_.cas != item->cas)
    return Count(Result::kKeyExists, Tally::kDeleteMisses);
  if (command_.invalidate)
    return Conclude(slot.Amend(ExpiryOr(item->expires), ItemRecord::kStale, /*renew=*/true));
  Count(Result::kSuccess, Tally::kDeleteHits, item->slab_class);
  return Conclude(slot.Erase(Lru::Reason::kRemoved, now_));
}

Result Runner::Calculate() {
  for (;;) {
    ItemFacts facts;
    Held old(cache_);
    Held item(cache_);
    old.Find(command_.key, now_, facts);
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
    if (item.Allocate(command_.key, std::max(size, facts.value.size())) != Result::kSuccess)
      return Result::kNoMemory;
    std::memset(item->value_bytes(), ' ', item->value_size);
    std::memcpy(item->value_bytes(), digits, size);
    item->flags = facts.flags;

    Cache::Slot slot(cache_, command_.key);
    const Item* present = slot.Live(now_);
    if ((present != nullptr ? present->cas.load() : 0) != facts.cas) continue;
    outcome_.created = creates;
    outcome_.item.expires = creates ? 0 : present->expires.load();
    item->expires = creates ? ExpiryOfCreated() : ExpiryOr(outcome_.item.expires);
    if (!creates && size <= facts.value.size()) item->marks = present->marks & ~Item::kSaved;
    if (!creates)
      Count(Result::kSuccess, command_.increment ? Tally::kIncrementHits : Tally::kDecrementHits,
            facts.slab_class);
    const Result result = Put(slot, item.get());
    // A counter that is only ever counted up is in use all the same.
    if (result == Result::kSuccess && !creates) item->uses = Lru::kMaxUses - 1;
    return result;
  }
}

Result Runner::Put(Cache::Slot& slot, Item* item) {
  const Result result = Conclude(slot.Put(item, now_));
  if (result == Result::kSuccess) outcome_.item.cas = item->cas;
  return result;
}

void Runner::Hold(Item* item) {
  ++item->references;
  outcome_.held = item;
  outcome_.item = Cache::FactsOf(*item);
}

Result Runner::Conclude(Status status) {
  if (status.code() == Code::kNoMemory) return Result::kNoMemory;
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
}

}  // namespace memlink
