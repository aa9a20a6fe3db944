// The linked items of one slab class in the order of their eviction.
#include "engine/cache/lru.h"

#include <utility>

namespace memlink {

void Lru::Add(Item* item) {
  const std::lock_guard guard(lock_);
  Link(item);
  ++figures_.items;
  ++figures_.stored;
  figures_.bytes += item->size();
}

void Lru::Remove(Item* item, Reason reason) {
  const std::lock_guard guard(lock_);
  Unlink(item);
  --figures_.items;
  figures_.bytes -= item->size();
  if (reason == Reason::kExpired) ++figures_.expired;
  if (reason == Reason::kEvicted) ++figures_.evicted;
}

Item* Lru::FindVictim(bool evict, FunctionRef<bool(const Item&)> is_dead) {
  constexpr int kMostSpared = 1024;
  constexpr int kMostPassedOver = 1024;
  constexpr int kLookedAtForDead = 5;
  const std::lock_guard guard(lock_);
  int spared = 0;
  int passed_over = 0;
  for (Item* item = oldest_;
       item != nullptr && passed_over < (evict ? kMostPassedOver : kLookedAtForDead);) {
    const bool dead = is_dead(*item);
    if (item->references != 1 || (!dead && !evict)) {
      ++passed_over;
      item = item->newer;
    } else if (!dead && item != newest_ && spared++ < kMostSpared && item->used.exchange(false)) {
      Item* spared_item = std::exchange(item, item->newer);
      Unlink(spared_item);
      Link(spared_item);
    } else {
      ++item->references;
      return item;
    }
  }
  return nullptr;
}

void Lru::CountOutOfMemory() {
  const std::lock_guard guard(lock_);
  ++figures_.out_of_memory;
}

Lru::Figures Lru::figures() const {
  const std::lock_guard guard(lock_);
  return figures_;
}

void Lru::ResetFigures() {
  const std::lock_guard guard(lock_);
  figures_ = {.items = figures_.items, .bytes = figures_.bytes};
}

void Lru::Link(Item* item) {
  item->newer = nullptr;
  item->older = newest_;
  (newest_ != nullptr ? newest_->newer : oldest_) = item;
  newest_ = item;
}

void Lru::Unlink(Item* item) {
  (item->newer != nullptr ? item->newer->older : newest_) = item->older;
  (item->older != nullptr ? item->older->newer : oldest_) = item->newer;
}

}  // namespace memlink
