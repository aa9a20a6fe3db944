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
    const int bit = backwards ? 63 - std::countl_zero(bits) : std::countr_zero(bits);
    bits = backwards ? bits ^ (uint64_t{1} << bit) : bits & (bits - 1);
    out[count] = row_at(first + bit);
    if constexpr (std::is_same_v<Row, Element>) {
      // A value may lie across two cache lines.
      __builtin_prefetch(&out[count].value.front());
      __builtin_prefetch(&out[count].value.back());
    }
  }
  return count;
}

}  // namespace

Shape Block::ShapeOf(int from, int to) const {
  Shape shape{to - from};
  if (holds_integers_) {
    const auto number_at = NumberReader();
    for (int i = from; i < to; ++i) {
      shape.lowest = std::min(shape.lowest, number_at(i));
      shape.highest = std::max(shape.highest, number_at(i));
    }
    return shape;
  }
  shape.value_bytes = Start(to) - Start(from);
  shape.width = width_;
  // What is left of values that differed may be all of one size.
  if (width_ == 0 && from < to) {
    const size_t size = BytesAt(from).size();
    int index = from + 1;
    while (index < to && BytesAt(index).size() == size) ++index;
    if (index == to) shape.width = Shape::OfBytes(static_cast<int>(size)).width;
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
  int low = 0;
  for (int high = count_; low < high;) {
    const int middle = (low + high) / 2;
    const uint64_t other = schema.OrderKey(mask(middle));
    if (other != key ? other < key : wins_tie(middle)) {
      low = middle + 1;
    } else {
      high = middle;
    }
  }
  return low;
}

int Block::Match(const Filter& filter, Bitmap& bitmap) const {
  if (!AllPass(filter)) return ScanMasks(filter, MaskSlot(0), mask_bytes_, count_, bitmap.data());
  for (int base = 0; base < count_; base += 64) {
    bitmap[base / 64] = UINT64_MAX >> std::max(0, base + 64 - count_);
  }
  return count_;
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

// In both, the most usual layout gets a loop without branches on it.
size_t Block::Gather(int first, uint64_t bits, bool backwards, size_t most, Element* out) const {
  if (!has_runs()) {
    return GatherRows(*this, first, bits, backwards, most, out, [this](int index) {
      return Element{BytesAt(index), mask(index)};
    });
  }
  return GatherRows(
      *this, first, bits, backwards, most, out,
      [width = size_t{width_}, values = values() + Start(0), masks = MaskSlot(0)](int index) {
        return Element{{values + index * width, width}, static_cast<uint8_t>(masks[index])};
      });
}

size_t Block::Gather(int first, uint64_t bits, bool backwards, size_t most,
                     IntegerElement* out) const {
  const auto number_at = NumberReader();
  if (mask_bytes_ != 1) {
    return GatherRows(*this, first, bits, backwards, most, out, [&](int index) {
      return IntegerElement{number_at(index), mask(index)};
    });
  }
  return GatherRows(*this, first, bits, backwards, most, out,
                    [number_at, masks = MaskSlot(0)](int index) {
                      return IntegerElement{number_at(index), static_cast<uint8_t>(masks[index])};
                    });
}

Columns Block::Export(ExportRoom& room) const {
  Columns columns;
  columns.count = count_;
  columns.masks = {MaskSlot(0), count_ * size_t{mask_bytes_}};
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
