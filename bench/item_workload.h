// Key-value items of 100 bytes, and the jobs on them in memcached's text protocol.
#pragma once

#include "bench/load.h"

namespace memlink::bench {

// Stores items 0 to `count`.
void FillItems(int port, uint64_t count);
// Each request is for a random one of the first `count`.
Job GetItems(uint64_t count);
Job SetItems(uint64_t count);

}  // namespace memlink::bench
