// The cache's statistics, under memcached's names.
#pragma once

#include "engine/cache/cache.h"
#include "engine/stat_writer.h"

namespace memlink {

// For `stats`, `stats slabs` and `stats items`.
void ShowCache(Cache& cache, StatWriter write);
void ShowSlabs(Cache& cache, StatWriter write);
void ShowItems(Cache& cache, StatWriter write);
void ResetCacheStats(Cache& cache);

}  // namespace memlink
