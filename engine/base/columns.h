// A run of elements in the form in which lists hand it to a dump, and get it back.
#pragma once

#include <cstdint>
#include <string_view>

#include "base/bytes.h"

namespace memlink {

// From a column of masks of 1, 2, 4 or 8 bytes.
inline uint64_t LoadMask(const char* column, size_t mask_bytes, ptrdiff_t index) {
  if (mask_bytes == 1) return LoadAs<uint8_t>(column + index);
  if (mask_bytes == 2) return LoadAs<uint16_t>(column + 2 * index);
  return mask_bytes == 4 ? LoadAs<uint32_t>(column + 4 * index)
                         : LoadAs<uint64_t>(column + 8 * index);
}

inline void StoreMask(char* column, size_t mask_bytes, ptrdiff_t index, uint64_t mask) {
  if (mask_bytes == 1) return StoreAs(column + index, static_cast<uint8_t>(mask));
  if (mask_bytes == 2) return StoreAs(column + 2 * index, static_cast<uint16_t>(mask));
  mask_bytes == 4 ? StoreAs(column + 4 * index, static_cast<uint32_t>(mask))
                  : StoreAs(column + 8 * index, mask);
}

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
    if (count == 0) return;
    const size_t mask_bytes = masks.size() / count;
    int index = 0;
    ForEachValue(
        [&](std::string_view value) { visit(value, LoadMask(masks.data(), mask_bytes, index++)); });
  }
};

}  // namespace memlink
