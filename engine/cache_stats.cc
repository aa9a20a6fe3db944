// The cache's statistics, under memcached's names.
#include "engine/cache_stats.h"

#include <fmt/core.h>

namespace memlink {

void ShowCache(Cache& cache, StatWriter write) {
  Lru::Figures sum;
  for (int slab_class = 1; slab_class <= cache.slabs().last_class(); ++slab_class) {
    const Lru::Figures figures = cache.lru(slab_class).figures();
    sum.items += figures.items;
    sum.bytes += figures.bytes;
    sum.stored += figures.stored;
    sum.expired += figures.expired;
    sum.evicted += figures.evicted;
  }
  WriteNumber(write, "bytes", sum.bytes);
  WriteNumber(write, "curr_items", sum.items);
  WriteNumber(write, "total_items", sum.stored);
  WriteNumber(write, "evictions", sum.evicted);
  WriteNumber(write, "reclaimed", sum.expired);
  WriteNumber(write, "engine_maxbytes", cache.options().slabs.limit_bytes);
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
    const size_t chunks = figures.pages * figures.chunks_per_page;
    show("chunk_size",
         figures.chunk_bytes != 0 ? figures.chunk_bytes : figures.bytes / figures.pages);
    show("chunks_per_page", figures.chunks_per_page);
    show("total_pages", figures.pages);
    show("total_chunks", chunks);
    show("used_chunks", figures.used_chunks);
    show("free_chunks", chunks - figures.used_chunks);
  }
  WriteNumber(write, "active_slabs", active);
  WriteNumber(write, "total_malloced", cache.slabs().total_bytes());
}

void ShowItems(Cache& cache, StatWriter write) {
  for (int slab_class = 1; slab_class <= cache.slabs().last_class(); ++slab_class) {
    const Lru::Figures figures = cache.lru(slab_class).figures();
    if (figures.items == 0) continue;
    const auto show = [&](std::string_view name, uint64_t number) {
      WriteNumber(write, fmt::format("items:{}:{}", slab_class, name), number);
    };
    show("number", figures.items);
    show("mem_requested", figures.bytes);
    show("evicted", figures.evicted);
    show("outofmemory", figures.out_of_memory);
    show("reclaimed", figures.expired);
  }
}

void ResetCacheStats(Cache& cache) {
  for (int slab_class = 1; slab_class <= cache.slabs().last_class(); ++slab_class) {
    cache.lru(slab_class).ResetFigures();
  }
}

}  // namespace memlink
