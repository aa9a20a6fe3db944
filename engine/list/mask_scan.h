// Runs a filter over a column of masks, with the best SIMD instructions the processor has.
#pragma once

#include <cstdint>

#include "engine/list/filter.h"

namespace memlink {

// Sets bit i of `bitmap` if mask i passes, and returns how many do. It writes (count + 63) / 64
// words, and reads nothing past the column. `masks` is aligned to `mask_bytes`.
int ScanMasks(const Filter& filter, const void* masks, int mask_bytes, int count, uint64_t* bitmap);

}  // namespace memlink
