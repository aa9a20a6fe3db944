// Runs a filter over a column of masks, with the best SIMD instructions the processor has.
#pragma once

#include <cstdint>

#include "engine/list/filter.h"
#include "engine/list/mask_codec.h"

namespace memlink {

// Sets bit i of `bitmap` if mask i passes the scan's tests, and returns how many do. It writes
// (count + 63) / 64 words, and reads nothing past the column. `masks` is aligned to `mask_bytes`.
int ScanMasks(const Filter& filter, const MaskCodec& codec, const void* masks, int mask_bytes,
              int count, uint64_t* bitmap);

}  // namespace memlink
