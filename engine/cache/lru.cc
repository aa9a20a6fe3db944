// The linked items of one slab class in the order of their eviction.
#include "engine/cache/lru.h"

#include <sys/mman.h>

#include <algorithm>
#include <utility>

#include "base/aligned_map.h"
#include "base/prefetch.h"

namespace memlink {
namespace {

constexpr int kMaxStepsForVictim = 4096;
constexpr int kLookedAtForDead = 5;
// Probation keeps at least this part of the items.
constexpr uint64_t kProbationDivisor = 8;
constexpr uint32_t kMinIdleSeconds = 60;
// A round of the hand looks at no more than this part of a queue.
constexpr uint64_t kRoundDivisor = 16;

uint32_t IdleSeconds(const Item& item, uint32_t now) {
  return now - std::min<uint32_t>(now, item.accessed);
}

bool HasLongBeenIdle(const Item& guarded, const Item& on_probation, uint32_t now) {
  const uint32_t idle = IdleSeconds(guarded, now);
  return idle > kMinIdleSeconds && idle / 4 > IdleSeconds(on_probation, now);
}

Item* FindDeadFrom(Item* item, FunctionRef<bool(const Item&)> is_dead) {
  for (int i = 0; item != nullptr && i < kLookedAtForDead; ++i, item = item->newer) {
    if (item->references == Item::kLinked && is_dead(*item)) return item;
  }
  return nullptr;
}

}  // namespace

Lru::~Lru() {
  if (Chains* chains = namespace_chains_) munmap(chains, kNamespaceIds * sizeof(Chains));
}

bool Lru::MapChains() {
  if (namespace_chains_.load(std::memory_order_relaxed) != nullptr) return true;
  const LockGuard guard(lock_);
  if (namespace_chains_ == nullptr)
    namespace_chains_ = reinterpret_cast<Chains*>(MapMemory(kNamespaceIds * sizeof(Chains)));
  return namespace_chains_ != nullptr;
}

NamespaceId Lru::Move(Item* item, NamespaceId id) {
  const LockGuard guard(lock_);
  const NamespaceId old_id = item->namespace_id;
  if (old_id == id) return old_id;
  Unlink(item);
  item->namespace_id = id;
  Link(item, item->is_protected);
  return old_id;
}

void Lru::Add(Item* item, bool is_protected, NamespaceId id) {
  const LockGuard guard(lock_);
  item->namespace_id = id;
  Link(item, is_protected);
  ++events_.stored;
  bytes_ += item->size();
}

bool Lru::Remove(Item* item, Reason reason, uint32_t now) {
  const LockGuard guard(lock_);
  Unlink(item);
  bytes_ -= item->size();
  const uint64_t unfetched = (item->marks & Item::kFetched) == 0 ? 1 : 0;
  if (reason == Reason::kExpired || reason == Reason::kCrawled) {
    ++(reason == Reason::kCrawled ? events_.crawler_reclaimed : events_.reclaimed);
    events_.expired_unfetched += unfetched;
  } else if (reason == Reason::kEvicted) {
    ++events_.evicted;
    events_.evicted_nonzero += item->expires != 0 ? 1 : 0;
    events_.evicted_unfetched += unfetched;
    events_.evicted_active += item->uses > 1 ? 1 : 0;
    events_.evicted_idle_seconds = IdleSeconds(*item, now);
  }
  return item->is_protected;
}

void Lru::PrefetchNeighbours(const Item* item) const {
  const LockGuard guard(lock_);
  if (item->newer != nullptr) Prefetch(&item->newer->older, 1);
  if (item->older != nullptr) Prefetch(&item->older->newer, 1);
}

void Lru::Replace(Item* item, Item* copy) {
  const LockGuard guard(lock_);
  Chain& chain = ChainOf(item->namespace_id, item->is_protected);
  copy->is_protected = item->is_protected;
  copy->namespace_id = item->namespace_id;
  copy->newer = item->newer;
  copy->older = item->older;
  (item->newer != nullptr ? item->newer->older : chain.newest) = copy;
  (item->older != nullptr ? item->older->newer : chain.oldest) = copy;
}

Item* Lru::FindVictim(Reach reach, std::optional<NamespaceId> owner, uint32_t now,
                      FunctionRef<bool(const Item&)> is_dead) {
  const LockGuard guard(lock_);
  const auto chain_of = [&](bool is_protected) -> Chain& {
    lock_.AssertHeld();
    return owner ? ChainOf(*owner, is_protected) : ChainInTurn(is_protected);
  };
  Item* victim = nullptr;
  for (const bool is_protected : {false, true}) {
    if (reach == Reach::kNone && victim == nullptr)
      victim = FindDeadFrom(chain_of(is_protected).oldest, is_dead);
  }
  uint64_t busy = 0;
  for (int steps = 0; reach != Reach::kNone && victim == nullptr && steps < 2 * kMaxStepsForVictim;
       ++steps) {
    Chain& probation = chain_of(/*is_protected=*/false);
    Chain& guarded = chain_of(/*is_protected=*/true);
    const uint64_t on_probation = owner ? probation.size() : items_[0];
    const uint64_t in_guarded = owner ? guarded.size() : items_[1];
    const bool from_protected =
        reach == Reach::kAll && in_guarded != 0 &&
        (busy >= on_probation || IsProbationShort(on_probation, in_guarded) ||
         HasLongBeenIdle(*guarded.oldest, *probation.oldest, now));
    Chain& chain = from_protected ? guarded : probation;
    Item* item = chain.oldest;
    if (item == nullptr || busy > on_probation + in_guarded) break;
    if (!owner && id_end_ != 1) --chain.turns;
    const uint8_t uses = steps < kMaxStepsForVictim && !is_dead(*item) ? item->uses.load() : 0;
    // One read may be part of a scan, so it earns only room that is not contested.
    const bool proven = uses > 1 || (uses == 1 && (from_protected || in_guarded < on_probation));
    if (proven) {
      item->uses.store(from_protected ? uses - 1 : 0, std::memory_order_relaxed);
      ++(from_protected ? events_.spared : events_.promoted);
    } else if (item->references != Item::kLinked) {
      ++busy;
      ++events_.busy_at_tail;
    } else {
      victim = item;
      continue;
    }
    Unlink(item);
    Link(item, proven || from_protected);
  }
  if (victim != nullptr) ++victim->references;
  return victim;
}

bool Lru::IsProbationShort(uint64_t on_probation, uint64_t guarded) {
  return on_probation * kProbationDivisor < on_probation + guarded;
}

// Deficit round robin. A round gives out about one turn for each id, so a turn takes one step.
Lru::Chain& Lru::ChainInTurn(bool is_protected) const {
  const uint64_t items = items_[is_protected];
  if (id_end_ == 1 || items == 0) return ChainOf(0, is_protected);
  NamespaceId& hand = hands_[is_protected];
  Chain* chain = &ChainOf(hand, is_protected);
  const double turns_for_each =
      static_cast<double>(std::clamp<uint64_t>(items / kRoundDivisor, 1, id_end_)) /
      static_cast<double>(items);
  while (chain->size() == 0 || chain->turns < 1) {
    if (++hand == id_end_) hand = 0;
    chain = &ChainOf(hand, is_protected);
    chain->turns =
        std::min(chain->turns, 1.0) + static_cast<double>(chain->size()) * turns_for_each;
  }
  return *chain;
}

void Lru::ForEach(bool newest_first, FunctionRef<bool(const Item&)> visit) const {
  const LockGuard guard(lock_);
  for (const bool is_protected : {true, false}) {
    for (NamespaceId id = 0; id < id_end_; ++id) {
      const Chain& chain = ChainOf(id, is_protected);
      for (const Item* item = newest_first ? chain.newest : chain.oldest; item != nullptr;
           item = newest_first ? item->older : item->newer) {
        if (!visit(*item)) return;
      }
    }
  }
}

void Lru::CountOutOfMemory() {
  const LockGuard guard(lock_);
  ++events_.out_of_memory;
}

// The chain in turn stands for the ages of all.
Lru::Figures Lru::figures() const {
  const LockGuard guard(lock_);
  const auto describe = [&](bool is_protected) {
    lock_.AssertHeld();
    const Chain& chain = ChainInTurn(is_protected);
    return chain.size() == 0 ? Queue()
                             : Queue{items_[is_protected], chain.oldest->serial,
                                     chain.newest->serial, chain.oldest->accessed};
  };
  return {describe(/*is_protected=*/false), describe(/*is_protected=*/true), bytes_, events_};
}

void Lru::ResetEvents() {
  const LockGuard guard(lock_);
  events_ = {};
}

void Lru::Link(Item* item, bool is_protected) {
  item->is_protected = is_protected;
  id_end_ = std::max<NamespaceId>(id_end_, item->namespace_id + 1);
  Chain& chain = ChainOf(item->namespace_id, is_protected);
  item->newer = nullptr;
  item->older = chain.newest;
  (chain.newest != nullptr ? chain.newest->newer : chain.oldest) = item;
  chain.newest = item;
  chain.items.store(chain.size() + 1, std::memory_order_relaxed);
  ++items_[is_protected];
}

void Lru::Unlink(Item* item) {
  Chain& chain = ChainOf(item->namespace_id, item->is_protected);
  (item->newer != nullptr ? item->newer->older : chain.newest) = item->older;
  (item->older != nullptr ? item->older->newer : chain.oldest) = item->newer;
  chain.items.store(chain.size() - 1, std::memory_order_relaxed);
  --items_[item->is_protected];
}

}  // namespace memlink
