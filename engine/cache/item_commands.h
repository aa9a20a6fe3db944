// Runs a command on a cache, with the meaning that memcached gives it.
#pragma once

#include "engine/cache/cache.h"

namespace memlink {

// `filled` is null, or for a store the item that holds its key, flags, expiry and value. The caller
// releases that, and the outcome's `held`.
void RunItemCommand(Cache& cache, const ItemCommand& command, Item* filled,
                    ItemOutcome& outcome) noexcept;

}  // namespace memlink
