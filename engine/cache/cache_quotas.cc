// Holds the items of each namespace to its `cache_size`.
//
// A cache that evicts stores the item first, and then evicts others of that namespace. So a write
// that fails, or only replaces an item, costs no other item. A cache that does not evict refuses.
#include <algorithm>

#include "engine/cache/cache.h"

namespace memlink {

Status Cache::CheckQuota(const Namespaces::Quota& quota, const Item& item, const Item* old) const {
  const size_t bytes = slabs_.BytesOf(item);
  const size_t old_bytes = old != nullptr ? slabs_.BytesOf(*old) : 0;
  if (bytes <= old_bytes || (options_.eviction && bytes <= quota.cache_size)) return {};
  Status status = options_.namespaces->Admit(quota, Namespaces::kItemBytes, bytes - old_bytes);
  if (!status.ok()) counters_.Add(Tally::kNoMemory);
  return status;
}

// A quota that was lowered is left to the crawler's thread, so no write stalls for it.
void Cache::KeepQuota(std::string_view key, size_t written_bytes) {
  if (options_.eviction) Shrink(QuotaOf(key), 0, 4 * Item::SizeFor({key.size(), written_bytes}));
}

void Cache::ReclaimForQuota(std::string_view key, size_t more_bytes) {
  // Its chunk is larger than the item.
  Shrink(QuotaOf(key), 2 * more_bytes, 2 * more_bytes);
}

bool Cache::Shrink(const Namespaces::Quota& quota, size_t more_bytes, size_t effort_bytes) {
  // The class that is chosen may have only items that are in use, such as the one just stored.
  constexpr int kMaxFailures = 4;
  if (quota.cache_size == kNoQuota) return false;
  size_t dropped_bytes = 0;
  for (int failures = 0;
       failures < kMaxFailures && dropped_bytes < effort_bytes &&
       options_.namespaces->Of(quota.id, Namespaces::kItemBytes) + more_bytes > quota.cache_size;) {
    const auto [slab_class, reach] = ChooseVictimsOf(quota.id);
    if (slab_class != 0 &&
        DropVictim(slab_class, options_.eviction ? reach : Lru::Reach::kNone, quota.id)) {
      dropped_bytes += slabs_.LeastBytesIn(slab_class);
    } else {
      ++failures;
    }
  }
  return dropped_bytes != 0;
}

// A class is chosen in proportion to the namespace's items in it. So the namespace's probation
// works as one queue across all classes, and so do its protected items. The class is 0 if it has
// none.
std::pair<int, Lru::Reach> Cache::ChooseVictimsOf(NamespaceId id) const {
  std::array<uint64_t, 2> totals = {};
  for (int slab_class = 1; slab_class <= slabs_.last_class(); ++slab_class) {
    for (const bool is_protected : {false, true})
      totals[is_protected] += lrus_[slab_class].ItemsOf(id, is_protected);
  }
  // One item on probation may be the one just stored.
  const bool is_protected =
      totals[1] != 0 && (totals[0] <= 1 || Lru::IsProbationShort(totals[0], totals[1]));
  // Multiples of the golden ratio spread evenly.
  thread_local uint32_t fraction = 0;
  uint64_t place = totals[is_protected] * (fraction += 0x9e3779b9) >> 32;
  for (int slab_class = 1; slab_class <= slabs_.last_class(); ++slab_class) {
    const uint64_t items = lrus_[slab_class].ItemsOf(id, is_protected);
    if (place < items)
      return {slab_class, is_protected ? Lru::Reach::kAll : Lru::Reach::kProbation};
    place -= items;
  }
  return {0, Lru::Reach::kNone};
}

bool Cache::ShrinkNamespaces() {
  constexpr size_t kBytesPerSlice = 64 << 10;
  if (options_.namespaces == nullptr || !options_.eviction) return false;
  const std::shared_ptr<const NamespaceTable> table = options_.namespaces->SharedTable();
  return table && std::ranges::any_of(table->all(), [&](const Namespace& space) {
           return options_.namespaces->Of(space.id, Namespaces::kItemBytes) > space.cache_size &&
                  Shrink(QuotaOf(space.prefix), 0, kBytesPerSlice);
         });
}

uint64_t Cache::Recount(const KeyScanStep& step) {
  return step.Run(stripes_, options_.hasher, [&](Item& item) {
    Lru& lru = lrus_[item.slab_class];
    const NamespaceId id = lru.Prepare(QuotaOf(item.key()).id);
    if (const NamespaceId old_id = lru.Move(&item, id); old_id != id) {
      CountIn(old_id, item, -1);
      CountIn(id, item, 1);
    }
  });
}

}  // namespace memlink
