// The key-value items' memory: evicting, moving pages between slab classes, and reclaiming.
#include <algorithm>
#include <cmath>
#include <cstring>

#include "base/on_exit.h"
#include "engine/cache/cache.h"

namespace memlink {
namespace {

using Growth = Slabs::Growth;
using Reach = Lru::Reach;

// A class that was refused a page asks again after evicting this much.
constexpr int64_t kBytesBetweenReviews = Slabs::kPageBytes / 4;
constexpr uint64_t kHalvingsPerCacheful = 16;
constexpr int kChainsPerSlice = 2048;
// The crawler rests this many times as long as it works.
constexpr int kCrawlerRest = 20;

}  // namespace

Item* Cache::FindMemory(Item::Shape shape) {
  if (Item* item = slabs_.Allocate(shape, Growth::kNone)) return item;
  const size_t bytes = Item::SizeFor(shape);
  const int slab_class = slabs_.ClassFor(bytes);
  std::atomic<int64_t>& until_review = demands_[slab_class].bytes_until_review;
  const Reach reach = displaces() ? Reach::kAll : Reach::kNone;
  // A dead item's chunk comes before a new page.
  if (earliest_expiry_ <= clock_.Now()) DropVictim(slab_class, Reach::kNone);
  // Other threads may take what this one frees, and a large item needs many pages' worth.
  for (size_t tries = 64 + 2 * bytes / Slabs::kPageBytes; tries != 0; --tries) {
    if (Item* item = slabs_.Allocate(shape, Growth::kWithinLimit)) return item;
    if (until_review.load(std::memory_order_relaxed) <= 0) {
      if (Rebalance(slab_class, /*forced=*/false)) continue;
      until_review = kBytesBetweenReviews;
    }
    until_review.fetch_sub(static_cast<int64_t>(bytes), std::memory_order_relaxed);
    if (!DropVictim(slab_class, reach) && !Rebalance(slab_class, /*forced=*/true)) break;
  }
  // As in memcached, each class may have one page whatever the limit.
  const bool has_memory = slabs_.figures(slab_class).bytes != 0;
  Item* item = slabs_.Allocate(shape, has_memory ? Growth::kWithinLimit : Growth::kPastLimit);
  if (item == nullptr) lrus_[slab_class].CountOutOfMemory();
  return item;
}

bool Cache::DropVictim(int slab_class, Reach reach, std::optional<NamespaceId> owner) {
  const uint32_t now = clock_.Now();
  Item* victim = lrus_[slab_class].FindVictim(reach, owner, now,
                                              [&](const Item& item) { return IsDead(item, now); });
  return victim != nullptr && Drop(victim, reach != Reach::kNone, Lru::Reason::kExpired);
}

bool Cache::Drop(Item* item, bool evict, Lru::Reason if_dead) {
  const OnExit release([&] { Release(item); });
  const uint32_t now = clock_.Now();
  {
    Slot slot(*this, item->key());
    if (slot.item() != item || (IsDead(*item, now) && slot.Erase(if_dead, now).ok())) return true;
    if (options_.cold == nullptr) return evict && slot.Erase(Lru::Reason::kEvicted, now).ok();
  }
  return evict && MoveOut(*item);
}

// A page comes from the first of these:
// 1. A class with a page's worth of free chunks.
// 2. One whose items on probation are older than those of the needy class. So probation works as
//    one queue across all classes, and that is all that a scan can get.
// 3. One that earns fewer hits with its memory than the needy class is shown to be missing.
bool Cache::Rebalance(int needy, bool forced) {
  std::unique_lock guard(rebalancing_, std::defer_lock);
  if (forced) {
    guard.lock();
  } else if (!guard.try_lock()) {
    return false;
  }
  rebalancing_.AssertHeld();
  for (int other = 1; other < slabs_.last_class(); ++other) {
    const Slabs::Figures slab = slabs_.figures(other);
    if (other != needy && slab.free_chunks() >= slab.chunks_per_page &&
        FreePage(other, Reach::kNone))
      return true;
  }
  if (!displaces()) return false;
  AgeDemands();
  if (const int donor = FindOldestProbation(needy);
      donor != 0 && FreePage(donor, Reach::kProbation))
    return true;
  const int donor = FindIdleClass(needy, forced);
  return donor != 0 && FreePage(donor, Reach::kAll);
}

void Cache::AgeDemands() {
  const uint64_t step = slabs_.limit_bytes() / kHalvingsPerCacheful + 1;
  const bool halves = ghosts_.evicted_bytes() - aged_at_bytes_ >= step;
  if (halves) aged_at_bytes_ = ghosts_.evicted_bytes();
  for (int slab_class = 1; slab_class <= slabs_.last_class(); ++slab_class) {
    Demand& demand = demands_[slab_class];
    const uint64_t counted =
        counters_.Of(Tally::kGetHits, slab_class) + counters_.Of(Tally::kTouchHits, slab_class);
    // The counters may have been reset.
    demand.hits += counted - std::min(counted, std::exchange(demand.hits_counted, counted));
    if (!halves) continue;
    demand.hits /= 2;
    demand.returns = demand.returns / 2;
  }
}

// Serial numbers count stores, so they serve as a clock.
int Cache::FindOldestProbation(int needy) {
  const auto age_of = [now = last_serial_.load()](uint64_t serial) {
    return static_cast<double>(now - std::min(now, serial));
  };
  const Lru::Queue own = lrus_[needy].figures().probation;
  double oldest_age = own.items != 0 ? 1.25 * age_of(own.oldest_serial) : 0;
  int donor = 0;
  for (int other = 1; other <= slabs_.last_class(); ++other) {
    const Lru::Queue queue = lrus_[other].figures().probation;
    const Slabs::Figures slab = slabs_.figures(other);
    const size_t chunks = other == slabs_.last_class() ? 1 : slab.chunks_per_page;
    const size_t victims = chunks - std::min(chunks, slab.free_chunks());
    if (other == needy || slab.bytes <= Slabs::kPageBytes ||
        queue.items < std::max<size_t>(victims, 1))
      continue;
    // Of the youngest item that would have to go.
    const double part = static_cast<double>(victims) / static_cast<double>(queue.items);
    const double age = std::lerp(age_of(queue.oldest_serial), age_of(queue.newest_serial), part);
    if (age > oldest_age) {
      oldest_age = age;
      donor = other;
    }
  }
  return donor;
}

int Cache::FindIdleClass(int needy, bool forced) {
  // The keys that came back had been evicted within the last cacheful.
  double least_hits_a_byte = forced ? HUGE_VAL
                                    : static_cast<double>(demands_[needy].returns) /
                                          static_cast<double>(slabs_.limit_bytes() + 1);
  int donor = 0;
  for (int other = 1; other <= slabs_.last_class(); ++other) {
    const size_t bytes = slabs_.figures(other).bytes;
    if (other == needy || bytes <= Slabs::kPageBytes) continue;
    const double hits_a_byte =
        static_cast<double>(demands_[other].hits + 1) / static_cast<double>(bytes);
    if (hits_a_byte < least_hits_a_byte) {
      least_hits_a_byte = hits_a_byte;
      donor = other;
    }
  }
  return donor;
}

// The class evicts in its own order, and what is left on the page moves into the gaps.
bool Cache::FreePage(int slab_class, Reach reach) {
  if (slab_class == slabs_.last_class()) return DropVictim(slab_class, reach);
  const Slabs::Figures slab = slabs_.figures(slab_class);
  for (size_t free = slab.free_chunks(); free < slab.chunks_per_page; ++free) {
    if (!DropVictim(slab_class, reach)) return false;
  }
  slabs_.Vacate(slab_class, [&](Item* item) { Relocate(item); });
  counters_.Add(Tally::kPagesMoved);
  return true;
}

void Cache::Relocate(Item* item) {
  Item* copy = slabs_.Allocate(item->shape(), Growth::kNone);
  // Other threads have taken the gaps. An item that may not be evicted gets another page.
  if (copy == nullptr && !options_.eviction)
    copy = slabs_.Allocate(item->shape(), Growth::kPastLimit);
  if (copy == nullptr) {
    Drop(item, options_.eviction, Lru::Reason::kExpired);
    return;
  }
  std::memcpy(copy->key_bytes(), item->key_bytes(), item->key_size + 1 + size_t{item->value_size});
  const OnExit release([&] {
    Release(copy);
    Release(item);
  });
  Slot slot(*this, item->key());
  if (slot.item() != item) return;
  copy->CopyStateOf(*item);
  copy->references += Item::kLinked;
  slot.stripe_.table.Remove(slot.hash_, item);
  slot.stripe_.table.Insert(slot.hash_, copy);
  lrus_[item->slab_class].Replace(item, copy);
  item->references -= Item::kLinked;  // Ours is still there.
  counters_.Add(Tally::kItemsRescued);
}

bool Cache::Maintain() {
  Now();
  // The classes' first pages may be over the limit for good.
  const bool shrank =
      slabs_.lasting_bytes() > slabs_.limit_bytes() && Rebalance(0, /*forced=*/true);
  const bool kept_quotas = ShrinkNamespaces();
  return Crawl() || shrank || kept_quotas;
}

// A pass over the table starts only once some item is known to be dead.
bool Cache::Crawl() {
  const uint32_t now = clock_.Now();
  const auto start = std::chrono::steady_clock::now();
  if (crawl_cursor_ == 0) {
    if (earliest_expiry_ > now || start < next_crawl_) return false;
    earliest_expiry_ = UINT32_MAX;
    next_crawl_ = start + std::chrono::seconds(1);
    counters_.Add(Tally::kCrawls);
  }
  uint64_t checked = 0;
  for (int chains = 0; chains < kChainsPerSlice; ++chains) {
    std::array<Item*, 16> dead;
    size_t count = 0;
    VisitChain(
        crawl_cursor_,
        [&](Item* item) {
          ++checked;
          const bool is_dead = IsDead(*item, now);
          if (is_dead && count < dead.size()) {
            ++(dead[count++] = item)->references;
          } else {
            NoteExpiry(is_dead ? 1 : item->expires.load());
          }
        },
        [](uint64_t) {});
    for (size_t i = 0; i < count; ++i) {
      // A slave leaves an expired item to its master, until it is one itself.
      if (!Drop(dead[i], /*evict=*/false, Lru::Reason::kCrawled)) NoteExpiry(1);
    }
    if (crawl_cursor_ == 0) break;
  }
  counters_.Add(Tally::kCrawledItems, 0, checked);
  next_crawl_ += kCrawlerRest * (std::chrono::steady_clock::now() - start);
  return crawl_cursor_ != 0;
}

}  // namespace memlink
