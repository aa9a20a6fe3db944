// How much a run of elements needs of a block.
#pragma once

#include <algorithm>
#include <cstdint>
#include <string_view>

#include "engine/list/schema.h"

namespace memlink {

// Where some numbers lie that are to be stored as offsets from a base.
struct Extent {
  uint64_t lowest = UINT64_MAX;
  uint64_t highest = 0;
  bool is_falling = false;  // Whether those added last went below all others.

  uint64_t range() const { return highest - lowest; }
  void Add(const Extent& more) {
    is_falling = lowest <= highest && more.lowest < lowest;
    lowest = std::min(lowest, more.lowest);
    highest = std::max(highest, more.highest);
  }
  void Add(uint64_t number) { Add({number, number}); }
};

struct Shape {
  int count = 0;

  // Unless the values are integers.
  int value_bytes = 0;
  int width = 0;  // The size of every value, or 0 if they differ or are long.
  // If they are.
  Extent numbers = {};
  // Of Schema::RelativeField, if the list has such a field.
  Extent relative_field = {};

  void Add(const Shape& more) {
    if (more.count == 0) return;
    width = count == 0 || width == more.width ? more.width : 0;
    count += more.count;
    value_bytes += more.value_bytes;
    numbers.Add(more.numbers);
    relative_field.Add(more.relative_field);
  }
  static int WidthOf(size_t size) {
    return size <= kMaxShortValueBytes ? static_cast<int>(size) : 0;
  }
  static Shape Of(const Schema& schema, const Element& element) {
    Shape shape{1};
    if (schema.is_integer()) {
      shape.numbers.Add(IntegerValue::Decode(element.value));
    } else {
      shape.value_bytes = static_cast<int>(element.value.size());
      shape.width = WidthOf(element.value.size());
    }
    shape.relative_field.Add(schema.RelativeField(element.mask));
    return shape;
  }
};

}  // namespace memlink
