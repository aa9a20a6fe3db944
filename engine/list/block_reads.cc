// A run of elements in one allocation: searching it, and reading its elements out.
#include <algorithm>
#include <cstring>

#include "engine/list/block.h"
#include "engine/list/mask_scan.h"

namespace memlink {
namespace {

// Compares by two loads that overlap or meet, and by memcmp only what lies between them. The last
// bytes go first, as values tend to share their beginning.
template <typename Word>
int FindByWords(const char* values, int from, int count, std::string_view value) {
  const size_t width = value.size();
  const size_t last = width - sizeof(Word);
  const auto head = LoadAs<Word>(value.data());
  const auto tail = LoadAs<Word>(value.data() + last);
  const auto ends_alike = [&](size_t ahead) {
    return LoadAs<Word>(values + ahead * width + last) == tail;
  };
  for (int i = from; i < count; ++i, values += width) {
    for (; i + 4 < count && !ends_alike(0) && !ends_alike(1) && !ends_alike(2) && !ends_alike(3);
         i += 4) {
      values += 4 * width;
    }
    if (ends_alike(0) && LoadAs<Word>(values) == head &&
        (width <= 2 * sizeof(Word) || std::memcmp(values, value.data(), width) == 0)) {
      return i;
    }
  }
  return -1;
}

int FindFixed(const char* values, int from, int count, std::string_view value) {
  if (value.size() >= 8) return FindByWords<uint64_t>(values, from, count, value);
  if (value.size() >= 4) return FindByWords<uint32_t>(values, from, count, value);
  if (value.size() >= 2) return FindByWords<uint16_t>(values, from, count, value);
  return FindByWords<uint8_t>(values, from, count, value);
}

// A binary search among the indexes below `count`. Those for which it holds come first.
int CountWhile(int count, auto holds) {
  int low = 0;
  for (int high = count; low < high;) {
    const int middle = (low + high) / 2;
    if (holds(middle)) {
      low = middle + 1;
    } else {
      high = middle;
    }
  }
  return low;
}

// Block::Gather, with `row_at` to read an element.
template <typename Row>
size_t GatherRows(const Block& block, int first, uint64_t bits, bool backwards, size_t most,
                  Row* out, auto row_at) {
  if (bits == 0) return 0;
  // A page without a filter takes neighbours.
  const int lowest = std::countr_zero(bits);
  if (const uint64_t run = bits >> lowest; (run & (run + 1)) == 0 && run != 1) {
    const int length = std::countr_one(run);
    const int count = std::min(length, static_cast<int>(most));
    first += lowest + (backwards ? length - count : 0);
    block.PrefetchElements(first, first + count);
    if (backwards) {
      for (int i = 0; i < count; ++i) out[i] = row_at(first + count - 1 - i);
    } else {
      for (int i = 0; i < count; ++i) out[i] = row_at(first + i);
    }
    return count;
  }
  size_t count = 0;
  for (; bits != 0 && count < most; ++count) {
    out[count] = row_at(first + TakeBit(bits, backwards));
    if constexpr (std::is_same_v<Row, Element>) {
      // A value may lie across two cache lines.
      __builtin_prefetch(&out[count].value.front());
      __builtin_prefetch(&out[count].value.back());
    }
  }
  return count;
}

}  // namespace

Shape Block::ShapeOf(const Schema& schema, int from, int to) const {
  Shape shape{to - from};
  if (schema.has_relative_field()) {
    const MaskAt mask_at = MaskReader();
    for (int i = from; i < to; ++i) shape.relative_field.Add(schema.RelativeField(mask_at(i)));
  }
  if (holds_integers_) {
    const auto number_at = NumberReader();
    for (int i = from; i < to; ++i) shape.numbers.Add(number_at(i));
    return shape;
  }
  shape.value_bytes = Start(to) - Start(from);
  shape.width = width_;
  // What is left of values that differed may be all of one size.
  if (width_ == 0 && from < to) {
    const size_t size = BytesAt(from).size();
    int index = from + 1;
    while (index < to && BytesAt(index).size() == size) ++index;
    if (index == to) shape.width = Shape::WidthOf(size);
  }
  return shape;
}

int Block::Find(std::string_view value, int from) const {
  if (holds_integers_) return FindInteger(IntegerValue::Decode(value), from);
  if (width_ != 0)
    return value.size() == width_ ? FindFixed(values() + Start(from), from, count_, value) : -1;
  for (int i = from; i < count_; ++i) {
    const std::string_view other = BytesAt(i);
    if (other.size() == value.size() && other.back() == value.back() && other == value) return i;
  }
  return -1;
}

int Block::FindInteger(uint64_t number, int from) const {
  const uint64_t offset = number - base();
  if (offset > HighestIn(width_)) return -1;
  if (width_ % 8 == 0) {
    return FindFixed(values() + Start(from) / 8, from, count_,
                     {reinterpret_cast<const char*>(&offset), width_ / size_t{8}});
  }
  const auto number_at = NumberReader();
  for (int i = from; i < count_; ++i) {
    if (number_at(i) == number) return i;
  }
  return -1;
}

int Block::Seek(const Schema& schema, const Element& element) const {
  const uint64_t key = schema.OrderKey(element.mask);
  const uint64_t number = holds_integers_ ? IntegerValue::Decode(element.value) : 0;
  const auto wins_tie = [&](int index) {
    return schema.ties_by_arrival() ||
           (holds_integers_ ? NumberAt(index) < number : BytesAt(index) < element.value);
  };
  return CountWhile(count_, [&, mask_at = MaskReader()](int index) {
    const uint64_t other = schema.OrderKey(mask_at(index));
    return other != key ? other < key : wins_tie(index);
  });
}

int Block::Match(const Filter& filter, Bitmap& bitmap) const {
  int passed = count_;
  if (NeedsScan(filter)) {
    passed = ScanMasks(filter, codec(), MaskSlot(0), mask_bytes_, count_, bitmap.data());
  } else {
    for (int base = 0; base < count_; base += 64) bitmap[base / 64] = BitsBelow(count_ - base);
  }
  return filter.tests_order() && passed != 0 ? KeepOrderKeys(filter, bitmap) : passed;
}

int Block::KeepOrderKeys(const Filter& filter, Bitmap& bitmap) const {
  const auto key_at = [&, mask_at = MaskReader()](int index) {
    return filter.OrderKey(mask_at(index));
  };
  const uint64_t first_key = key_at(0);
  const uint64_t last_key = key_at(count_ - 1);
  const int words = (count_ + 63) / 64;
  Bitmap inside;
  std::fill_n(inside.begin(), words, 0);
  for (const Filter::Interval keys : filter.order_keys()) {
    if (keys.high < first_key || keys.low > last_key) continue;
    const int from = keys.low <= first_key
                         ? 0
                         : CountWhile(count_, [&](int index) { return key_at(index) < keys.low; });
    const int to = keys.high >= last_key
                       ? count_
                       : CountWhile(count_, [&](int index) { return key_at(index) <= keys.high; });
    for (int word = from / 64; word * 64 < to; ++word)
      inside[word] |= BitsBetween(from - word * 64, to - word * 64);
  }
  int passed = 0;
  for (int word = 0; word < words; ++word) passed += std::popcount(bitmap[word] &= inside[word]);
  return passed;
}

int Block::FindVisible(int skip) const {
  if (tagged_ == 0) return skip;
  Bitmap bitmap;
  Match(Filter(Selection::kVisible), bitmap);
  int word = 0;
  for (; std::popcount(bitmap[word]) <= skip; ++word) skip -= std::popcount(bitmap[word]);
  for (; skip > 0; --skip) bitmap[word] &= bitmap[word] - 1;
  return word * 64 + std::countr_zero(bitmap[word]);
}

// In both, the most usual layouts get a loop without branches on them.
size_t Block::Gather(int first, uint64_t bits, bool backwards, size_t most, Element* out) const {
  const auto gather = [&](auto value_at, auto mask_at) {
    return GatherRows(*this, first, bits, backwards, most, out, [value_at, mask_at](int index) {
      return Element{value_at(index), mask_at(index)};
    });
  };
  if (width_ == 0) return gather([this](int index) { return BytesAt(index); }, MaskReader());
  const auto value_at = [width = size_t{width_}, values = values() + Start(0)](int index) {
    return std::string_view(values + index * width, width);
  };
  return has_byte_masks() ? gather(value_at, ByteMaskReader()) : gather(value_at, MaskReader());
}

size_t Block::Gather(int first, uint64_t bits, bool backwards, size_t most,
                     IntegerElement* out) const {
  const auto gather = [&](auto mask_at) {
    return GatherRows(*this, first, bits, backwards, most, out,
                      [number_at = NumberReader(), mask_at](int index) {
                        return IntegerElement{number_at(index), mask_at(index)};
                      });
  };
  return has_byte_masks() ? gather(ByteMaskReader()) : gather(MaskReader());
}

Columns Block::Export(ExportRoom& room) const {
  Columns columns;
  columns.count = count_;
  columns.masks = {MaskSlot(0), count_ * size_t{mask_bytes_}};
  if (has_narrow_masks_) {
    const size_t whole_bytes = Schema::MaskBytesFor(8 * mask_bytes_ + codec().gap);
    int index = 0;
    ForEachMask(
        [&](uint64_t mask) { memlink::StoreMask(room.masks.data(), whole_bytes, index++, mask); });
    columns.masks = {room.masks.data(), count_ * whole_bytes};
  }
  char* const sizes = room.sizes.data();
  if (holds_integers_) {
    const auto number_at = NumberReader();
    char* end = room.integers.data();
    for (int i = 0; i < columns.count; ++i) {
      const uint64_t number = number_at(i);
      const size_t size = IntegerValue(number).view().size();
      StoreAs(end, __builtin_bswap64(number << (64 - 8 * size)));
      end += size;
      sizes[i] = static_cast<char>(size);
    }
    columns.values = {room.integers.data(), end};
    if (std::count(sizes, sizes + count_, sizes[0]) == count_)
      columns.width = LoadAs<uint8_t>(sizes);
  } else {
    columns.values = {values() + Start(0), values() + Start(count_)};
    columns.width = width_;
    for (int i = 0; i < count_ && width_ == 0 && columns.size_bytes == 1; ++i) {
      sizes[i] = static_cast<char>(BytesAt(i).size());
      if (BytesAt(i).size() > kMaxShortValueBytes) columns.size_bytes = 2;
    }
    for (int i = 0; i < count_ && columns.size_bytes == 2; ++i)
      StoreAs(sizes + ptrdiff_t{2} * i, static_cast<uint16_t>(BytesAt(i).size()));
  }
  columns.sizes = {sizes, columns.width == 0 ? size_t{count_} * columns.size_bytes : 0};
  return columns;
}

}  // namespace memlink
