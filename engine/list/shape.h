// How much a run of elements needs of a block.
#pragma once

#include <algorithm>
#include <cstdint>
#include <string_view>

#include "engine/list/schema.h"

namespace memlink {

struct Shape {
  int count = 0;

  // Unless they are integers.
  int value_bytes = 0;
  int width = 0;  // The size of every value, or 0 if they differ or are long.

  // If they are.
  uint64_t lowest = UINT64_MAX;
  uint64_t highest = 0;
  bool is_falling = false;  // Whether those added last went below all others.

  void Add(const Shape& more) {
    if (more.count == 0) return;
    width = count == 0 || width == more.width ? more.width : 0;
    is_falling = count != 0 && more.lowest < lowest;
    count += more.count;
    value_bytes += more.value_bytes;
    lowest = std::min(lowest, more.lowest);
    highest = std::max(highest, more.highest);
  }
  static Shape OfInteger(uint64_t number) { return {1, 0, 0, number, number}; }
  static Shape OfBytes(int size) { return {1, size, size <= int{kMaxShortValueBytes} ? size : 0}; }
  static Shape Of(const Schema& schema, std::string_view value) {
    return schema.is_integer() ? OfInteger(IntegerValue::Decode(value))
                               : OfBytes(static_cast<int>(value.size()));
  }
};

}  // namespace memlink
