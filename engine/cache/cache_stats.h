// The cache's statistics, under memcached's names.
#pragma once

#include "engine/base/settings.h"
#include "engine/base/stat_writer.h"
#include "engine/cache/cache.h"

namespace memlink {

// With `host_adds_up`, it also gives what the extension's commands add to the host's own counters.
void ShowCache(Cache& cache, bool host_adds_up, StatWriter write);
void ShowCacheSettings(Cache& cache, const Settings& settings, StatWriter write);
void ShowSlabs(Cache& cache, StatWriter write);
void ShowItems(Cache& cache, StatWriter write);
void ShowSizes(Cache& cache, StatWriter write);
// For `cachedump CLASS LIMIT`: each key with its size and expiry. A bad class is kInvalid.
abi::Result ShowKeys(Cache& cache, std::string_view request, const Viewer& viewer,
                     StatWriter write);
void ResetCacheStats(Cache& cache);

}  // namespace memlink
