// Asks for memory ahead of its use, so that cache misses overlap. Any address is safe.
#pragma once

#include <cstddef>

namespace memlink {

inline void Prefetch(const void* start, size_t bytes) {
  for (size_t offset = 0; offset < bytes; offset += 64) {
    __builtin_prefetch(static_cast<const char*>(start) + offset);
    // GCC takes a loop of nothing but prefetches for one without effect, and removes it.
    asm volatile("");
  }
}

}  // namespace memlink
