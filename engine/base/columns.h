// A run of elements in the form in which lists hand it to a dump, and get it back.
#pragma once

#include <cstdint>
#include <string_view>

#include "base/bytes.h"

namespace memlink {

struct Columns {
  int count = 0;
  int width = 0;  // The size of every value, or 0 if they differ or are long.
  std::string_view masks;
  std::string_view sizes;  // Of each value if `width` is 0.
  std::string_view values;
  int size_bytes = 1;  // Of each of `sizes`: 2 if a value is long.

  int SizeOf(int index) const {
    if (width != 0) return width;
    const char* size = sizes.data() + index * ptrdiff_t{size_bytes};
    return size_bytes == 1 ? LoadAs<uint8_t>(size) : LoadAs<uint16_t>(size);
  }

  // These two are only for columns that are known to fit together.
  template <typename Visit>
  void ForEachValue(Visit visit) const {
    const char* value = values.data();
    for (int i = 0; i < count; ++i) {
      const size_t size = SizeOf(i);
      visit(std::string_view(value, size));
      value += size;
    }
  }
  // Calls `visit` with each value and its mask.
  template <typename Visit>
  void ForEach(const Visit& visit) const {
    const char* next = masks.data();
    ForEachValue([&](std::string_view value) {
      const size_t mask_bytes = masks.size() / count;
      uint64_t mask = 0;
      for (size_t byte = mask_bytes; byte-- != 0;)
        mask = mask << 8 | static_cast<uint8_t>(next[byte]);
      visit(value, mask);
      next += mask_bytes;
    });
  }
};

}  // namespace memlink
