// The cache's statistics, under memcached's names. Its cold queue is probation here, and its warm
// one the protected items.
#include "engine/cache/cache_stats.h"

#include <fmt/format.h>

#include <algorithm>
#include <vector>

#include "base/text.h"

namespace memlink {
namespace {

constexpr size_t kMaxKeyListBytes = 2 << 20;
// memcached's classes are below this, and tools ask for each of them.
constexpr uint64_t kMinIllegalClass = 64;

struct EventStat {
  const char* name;        // In `stats items`.
  const char* total_name;  // In `stats`, or null.
  uint64_t Lru::Events::*count;
};
constexpr EventStat kEvents[] = {
    {"evicted", "evictions", &Lru::Events::evicted},
    {"evicted_nonzero", nullptr, &Lru::Events::evicted_nonzero},
    {"evicted_time", nullptr, &Lru::Events::evicted_idle_seconds},
    {"outofmemory", nullptr, &Lru::Events::out_of_memory},
    {"reclaimed", "reclaimed", &Lru::Events::reclaimed},
    {"expired_unfetched", "expired_unfetched", &Lru::Events::expired_unfetched},
    {"evicted_unfetched", "evicted_unfetched", &Lru::Events::evicted_unfetched},
    {"evicted_active", "evicted_active", &Lru::Events::evicted_active},
    {"crawler_reclaimed", "crawler_reclaimed", &Lru::Events::crawler_reclaimed},
    {"lrutail_reflocked", "lrutail_reflocked", &Lru::Events::busy_at_tail},
    {"moves_to_warm", "moves_to_warm", &Lru::Events::promoted},
    {"moves_within_lru", "moves_within_lru", &Lru::Events::spared},
};

struct Named {
  const char* name;
  Tally tally;
};
// Hosts count these themselves, for the commands that they know.
constexpr Named kHostTallies[] = {
    {"cmd_set", Tally::kSets},
    {"get_hits", Tally::kGetHits},
    {"get_misses", Tally::kGetMisses},
    {"delete_hits", Tally::kDeleteHits},
    {"delete_misses", Tally::kDeleteMisses},
    {"incr_hits", Tally::kIncrementHits},
    {"incr_misses", Tally::kIncrementMisses},
    {"decr_hits", Tally::kDecrementHits},
    {"decr_misses", Tally::kDecrementMisses},
    {"cas_hits", Tally::kCasHits},
    {"cas_misses", Tally::kCasMisses},
    {"cas_badval", Tally::kCasMismatches},
};
constexpr Named kOwnTallies[] = {
    {"cmd_meta", Tally::kDescriptions},
    {"touch_hits", Tally::kTouchHits},
    {"touch_misses", Tally::kTouchMisses},
    {"get_expired", Tally::kExpiredGets},
    {"get_flushed", Tally::kFlushedGets},
    {"store_too_large", Tally::kTooLarge},
    {"store_no_memory", Tally::kNoMemory},
    {"lru_crawler_starts", Tally::kCrawls},
    {"crawler_items_checked", Tally::kCrawledItems},
    {"slabs_moved", Tally::kPagesMoved},
    {"slab_reassign_rescues", Tally::kItemsRescued},
};
constexpr Named kSlabTallies[] = {
    {"get_hits", Tally::kGetHits},         {"cmd_set", Tally::kSets},
    {"delete_hits", Tally::kDeleteHits},   {"incr_hits", Tally::kIncrementHits},
    {"decr_hits", Tally::kDecrementHits},  {"cas_hits", Tally::kCasHits},
    {"cas_badval", Tally::kCasMismatches}, {"touch_hits", Tally::kTouchHits},
};

uint32_t AgeOf(const Lru::Queue& queue, uint32_t now) {
  return queue.items == 0 ? 0 : now - std::min(now, queue.oldest_accessed);
}

}  // namespace

void ShowCache(Cache& cache, bool host_adds_up, StatWriter write) {
  const ItemCounters& counters = cache.counters();
  const int last_class = cache.slabs().last_class();
  const auto unseen = [&](Tally tally) { return counters.Of(tally, ItemCounters::kUnseenByHost); };
  const auto all = [&](Tally tally) {
    uint64_t sum = 0;
    for (int slab_class = 0; slab_class <= last_class; ++slab_class)
      sum += counters.Of(tally, slab_class);
    return sum;
  };
  if (host_adds_up) {
    WriteNumber(write, "cmd_get", unseen(Tally::kGetHits) + unseen(Tally::kGetMisses));
    for (const Named& named : kHostTallies) WriteNumber(write, named.name, unseen(named.tally));
  }
  WriteNumber(write, "cmd_touch", all(Tally::kTouchHits) + all(Tally::kTouchMisses));
  for (const Named& named : kOwnTallies) WriteNumber(write, named.name, all(named.tally));

  uint64_t items = 0;
  uint64_t bytes = 0;
  Lru::Events sum;
  for (int slab_class = 1; slab_class <= last_class; ++slab_class) {
    const Lru::Figures figures = cache.lru(slab_class).figures();
    items += figures.items();
    bytes += figures.bytes;
    sum.stored += figures.events.stored;
    for (const EventStat& event : kEvents) sum.*event.count += figures.events.*event.count;
  }
  WriteNumber(write, "bytes", bytes);
  WriteNumber(write, "curr_items", items + cache.cold_item_count());
  WriteNumber(write, "total_items", sum.stored);
  for (const EventStat& event : kEvents) {
    if (event.total_name != nullptr) WriteNumber(write, event.total_name, sum.*event.count);
  }
  WriteNumber(write, "engine_maxbytes", cache.slabs().limit_bytes());
}

void ShowCacheSettings(Cache& cache, const Settings& settings, StatWriter write) {
  WriteNumber(write, "maxbytes", cache.slabs().limit_bytes());
  write("evictions", cache.options().eviction ? "on" : "off");
  write("growth_factor", fmt::format("{:.2f}", settings.factor));
  write("cas_enabled", settings.use_cas ? "yes" : "no");
  for (const char* feature :
       {"slab_reassign", "lru_crawler", "lru_segmented", "dump_enabled", "track_sizes"})
    write(feature, "yes");
  write("slab_automove", "1");
}

void ShowSlabs(Cache& cache, StatWriter write) {
  int active = 0;
  for (int slab_class = 1; slab_class <= cache.slabs().last_class(); ++slab_class) {
    const Slabs::Figures figures = cache.slabs().figures(slab_class);
    if (figures.pages == 0) continue;
    ++active;
    const auto show = [&](std::string_view name, size_t number) {
      WriteNumber(write, fmt::format("{}:{}", slab_class, name), number);
    };
    show("chunk_size",
         figures.chunk_bytes != 0 ? figures.chunk_bytes : figures.bytes / figures.pages);
    show("chunks_per_page", figures.chunks_per_page);
    show("total_pages", figures.pages);
    show("total_chunks", figures.pages * figures.chunks_per_page);
    show("used_chunks", figures.used_chunks);
    show("free_chunks", figures.free_chunks());
    show("free_chunks_end", 0);
    for (const Named& named : kSlabTallies)
      show(named.name, cache.counters().Of(named.tally, slab_class));
  }
  WriteNumber(write, "active_slabs", active);
  WriteNumber(write, "total_malloced", cache.slabs().total_bytes());
}

void ShowItems(Cache& cache, StatWriter write) {
  const uint32_t now = cache.Now();
  for (int slab_class = 1; slab_class <= cache.slabs().last_class(); ++slab_class) {
    const Lru::Figures figures = cache.lru(slab_class).figures();
    if (figures.items() == 0) continue;
    const auto show = [&](std::string_view name, uint64_t number) {
      WriteNumber(write, fmt::format("items:{}:{}", slab_class, name), number);
    };
    show("number", figures.items());
    show("number_hot", 0);
    show("number_warm", figures.guarded.items);
    show("number_cold", figures.probation.items);
    show("age_warm", AgeOf(figures.guarded, now));
    show("age", AgeOf(figures.probation.items != 0 ? figures.probation : figures.guarded, now));
    show("mem_requested", figures.bytes);
    for (const EventStat& event : kEvents) show(event.name, figures.events.*event.count);
  }
}

void ShowSizes(Cache& cache, StatWriter write) {
  cache.sizes().ForEach(
      [&](size_t bytes, int64_t count) { WriteNumber(write, std::to_string(bytes), count); });
}

abi::Result ShowKeys(Cache& cache, std::string_view request, const Viewer& viewer,
                     StatWriter write) {
  Splitter words(request, ' ');
  words.Next();
  const uint64_t slab_class = ParseInteger(words.Next()).value_or(UINT64_MAX);
  const uint64_t limit = ParseInteger(words.Next()).value_or(0);
  if (slab_class > static_cast<uint64_t>(cache.slabs().last_class())) {
    return slab_class < kMinIllegalClass ? abi::Result::kSuccess : abi::Result::kInvalid;
  }
  const uint32_t now = cache.Now();
  uint64_t shown = 0;
  size_t bytes = 0;
  cache.lru(static_cast<int>(slab_class)).ForEach(/*newest_first=*/true, [&](const Item& item) {
    const std::string_view key = item.key();
    const std::string facts =
        fmt::format("[{} b; {} s]", item.value().size(), cache.clock().ToUnixTime(item.expires));
    // What is passed over counts too, as the lock is held throughout.
    if ((bytes += key.size() + facts.size() + 8) > kMaxKeyListBytes) return false;
    const bool fits_a_line = std::none_of(key.begin(), key.end(),
                                          [](uint8_t byte) { return byte <= ' ' || byte == 0x7f; });
    if (!fits_a_line || cache.IsDead(item, now) || !viewer.MayRead(key)) return true;
    write(key, facts);
    return ++shown != limit;
  });
  return abi::Result::kSuccess;
}

void ResetCacheStats(Cache& cache) {
  cache.counters().Reset();
  for (int slab_class = 1; slab_class <= cache.slabs().last_class(); ++slab_class)
    cache.lru(slab_class).ResetEvents();
}

}  // namespace memlink
