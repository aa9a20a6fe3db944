// A run of elements in one allocation.
#include "engine/list/block.h"

#include <algorithm>
#include <cstring>

#include "base/check.h"
#include "engine/list/mask_scan.h"
#include "engine/list/pool.h"

namespace memlink {
namespace {

int SlotBytes(const Schema& schema, const Shape& shape) {
  return schema.mask_bytes() + (shape.width == 0 ? 2 : 0);
}

// One byte is for aligning the column after the masks.
int BytesFor(const Schema& schema, const Shape& shape) {
  return static_cast<int>(sizeof(Block)) + 1 + shape.count * SlotBytes(schema, shape) +
         shape.value_bytes;
}

// Compares by two loads that overlap or meet, and by memcmp only what lies between them. The last
// bytes go first, as values tend to share their beginning.
template <typename Word>
int FindFixed(const char* values, int from, int count, std::string_view value) {
  const size_t width = value.size();
  const size_t last = width - sizeof(Word);
  const auto head = LoadAs<Word>(value.data());
  const auto tail = LoadAs<Word>(value.data() + last);
  for (int i = from; i < count; ++i, values += width) {
    if (LoadAs<Word>(values + last) == tail && LoadAs<Word>(values) == head &&
        (width <= 2 * sizeof(Word) || std::memcmp(values, value.data(), width) == 0)) {
      return i;
    }
  }
  return -1;
}

}  // namespace

bool Block::Fits(const Schema& schema, const Shape& shape) {
  return shape.count <= schema.block_elements() &&
         (BytesFor(schema, shape) <= kMaxBytes || shape.count == 1);
}

Block::Owner Block::Create(const Schema& schema, const Shape& shape, int spare) {
  MEMLINK_CHECK(shape.count > 0 && Fits(schema, shape));
  const int needed = BytesFor(schema, shape);
  const int each = SlotBytes(schema, shape) + (shape.value_bytes + shape.count - 1) / shape.count;
  const int most_spare = schema.block_elements() - shape.count;
  const int wanted =
      needed + std::min({spare, most_spare, std::max(kMaxBytes - needed, 0) / each}) * each;
  const auto bytes = static_cast<int>(Pool::RoundUp(wanted));
  Owner block(new (schema.memory()->allocate(bytes, 8)) Block(), {&schema});
  block->bytes_ = bytes;
  block->capacity_ = shape.count + std::min(most_spare, (bytes - needed) / each);
  block->width_ = shape.width;
  block->mask_bytes_ = schema.mask_bytes();
  return block;
}

Block::Owner Block::Clone(const Schema& schema) const {
  void* copy = std::memcpy(schema.memory()->allocate(bytes_, 8), this, bytes_);
  return {static_cast<Block*>(copy), {&schema}};
}

Shape Block::ShapeOf(int from, int to) const {
  Shape shape{to - from, Start(to) - Start(from), width_};
  // What is left of values that differed may be all of one size.
  if (width_ == 0 && from < to) {
    const size_t size = value(from).size();
    int index = from + 1;
    while (index < to && value(index).size() == size) ++index;
    if (index == to) shape.width = Shape::Of(value(from)).width;
  }
  return shape;
}

bool Block::HasRoom(std::string_view value) const {
  const auto size = static_cast<int>(value.size());
  return count_ < capacity_ &&
         (width_ != 0 ? size == width_ : values_size_ + size <= values_capacity());
}

int Block::Find(std::string_view value, int from) const {
  if (width_ == 0) {
    for (int i = from; i < count_; ++i) {
      const std::string_view other = this->value(i);
      if (other.size() == value.size() && other.back() == value.back() && other == value) return i;
    }
    return -1;
  }
  if (value.size() != width_) return -1;
  const char* first = values() + Start(from);
  if (width_ >= 8) return FindFixed<uint64_t>(first, from, count_, value);
  if (width_ >= 4) return FindFixed<uint32_t>(first, from, count_, value);
  if (width_ >= 2) return FindFixed<uint16_t>(first, from, count_, value);
  return FindFixed<uint8_t>(first, from, count_, value);
}

int Block::Seek(const Schema& schema, const Element& element) const {
  const uint64_t key = schema.OrderKey(element.mask);
  int low = 0;
  for (int high = count_; low < high;) {
    const int middle = (low + high) / 2;
    const uint64_t other = schema.OrderKey(mask(middle));
    if (other != key ? other < key
                     : schema.ties_by_arrival() || schema.Less(value(middle), element.value)) {
      low = middle + 1;
    } else {
      high = middle;
    }
  }
  return low;
}

int Block::Match(const Filter& filter, Bitmap& bitmap) const {
  if (!AllPass(filter)) {
    return ScanMasks(filter, masks() + first_ * ptrdiff_t{mask_bytes_}, mask_bytes_, count_,
                     bitmap.data());
  }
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

size_t Block::Gather(int base, uint64_t bits, bool backwards, size_t most, Element* out) const {
  const auto gather = [&](auto element_at) {
    if (bits == 0) return size_t{0};
    // A page without a filter takes neighbours.
    const int lowest = std::countr_zero(bits);
    if (const uint64_t run = bits >> lowest; (run & (run + 1)) == 0) {
      const int length = std::countr_one(run);
      const int count = std::min(length, static_cast<int>(most));
      const int first = base + lowest + (backwards ? length - count : 0);
      PrefetchElements(first, first + count);
      if (backwards) {
        for (int i = 0; i < count; ++i) out[i] = element_at(first + count - 1 - i);
      } else {
        for (int i = 0; i < count; ++i) out[i] = element_at(first + i);
      }
      return static_cast<size_t>(count);
    }
    size_t count = 0;
    for (; bits != 0 && count < most; ++count) {
      const int bit = backwards ? 63 - std::countl_zero(bits) : std::countr_zero(bits);
      bits = backwards ? bits ^ (uint64_t{1} << bit) : bits & (bits - 1);
      out[count] = element_at(base + bit);
      // A value may lie across two cache lines.
      __builtin_prefetch(&out[count].value.front());
      __builtin_prefetch(&out[count].value.back());
    }
    return count;
  };
  if (!has_runs()) return gather([this](int index) { return element(index); });
  // The most usual layout gets a loop without branches on it.
  return gather([width = size_t{width_}, value = values() + values_first_,
                 mask = masks() + first_](int index) {
    return Element{{value + index * width, width}, static_cast<uint8_t>(mask[index])};
  });
}

Columns Block::Export(SizeColumn& sizes) const {
  const size_t size_count = width_ == 0 ? count_ : 0;
  const auto size_of = [&](size_t index) { return value(static_cast<int>(index)).size(); };
  int size_bytes = 1;
  for (size_t i = 0; i < size_count && size_bytes == 1; ++i) {
    sizes[i] = static_cast<char>(size_of(i));
    if (size_of(i) > kMaxShortValueBytes) size_bytes = 2;
  }
  for (size_t i = 0; i < size_count && size_bytes == 2; ++i)
    StoreAs(&sizes[2 * i], static_cast<uint16_t>(size_of(i)));
  return {.count = count_,
          .width = width_,
          .masks = {masks() + first_ * ptrdiff_t{mask_bytes_}, count_ * size_t{mask_bytes_}},
          .sizes = {sizes.data(), size_count * size_bytes},
          .values = {values() + values_first_, values_size_},
          .size_bytes = size_bytes};
}

void Block::Insert(int index, const Element& element) {
  const auto size = static_cast<int>(element.value.size());
  const int slots_behind = capacity_ - first_ - count_;
  const int bytes_behind = values_capacity() - values_first_ - values_size_;
  const bool room_in_front = first_ > 0 && values_first_ >= size;
  const bool room_behind = slots_behind > 0 && bytes_behind >= size;
  bool use_front = index < count_ - index;
  if (!(use_front ? room_in_front : room_behind)) {
    if (index != 0 && index != count_ && (room_in_front || room_behind)) {
      use_front = !use_front;
    } else if (use_front) {
      // More inserts at this end are likely, so it gets all the room there is.
      MoveWindow(slots_behind, width_ != 0 ? slots_behind * width_ : bytes_behind);
    } else {
      MoveWindow(-first_, -values_first_);
    }
  }
  int start = Start(index);
  if (use_front) {
    Shift(0, index, -1, -size);
    --first_;
    values_first_ -= size;
    start -= size;
  } else {
    Shift(index, count_, 1, size);
  }
  Put(index, start, element);
}

void Block::Append(const Block& source, int from, int to) {
  if (width_ == 0 || source.width_ == 0) {
    for (int i = from; i < to; ++i) Put(count_, values_size_, source.element(i));
    return;
  }
  const size_t count = to - from;
  Append({.count = to - from,
          .width = width_,
          .masks = {source.masks() + (source.first_ + from) * ptrdiff_t{mask_bytes_},
                    count * mask_bytes_},
          .sizes = {},
          .values = {source.values() + source.Start(from), count * width_}});
}

void Block::Append(const Columns& columns) {
  std::memcpy(masks() + count_ * ptrdiff_t{mask_bytes_}, columns.masks.data(),
              columns.masks.size());
  std::memcpy(values() + values_size_, columns.values.data(), columns.values.size());
  int start = values_size_;
  for (int i = 0; i < columns.count && width_ == 0; ++i) {
    starts()[count_ + i] = start;
    start += columns.SizeOf(i);
  }
  tagged_ += CountTagged(count_, count_ + columns.count);
  count_ += columns.count;
  values_size_ += columns.values.size();
}

void Block::SetMask(int index, uint64_t mask) {
  tagged_ += (mask & kTagBit) - (this->mask(index) & kTagBit);
  StoreMask(index, mask);
}

void Block::Move(int from, int to, std::string_view value) {
  const uint64_t moved_mask = mask(from);
  const auto size = static_cast<int>(value.size());
  const int start = to < from ? Start(to) : Start(to + 1) - size;
  to < from ? Shift(to, from, 1, size) : Shift(from + 1, to + 1, -1, -size);
  Store(to, start, {value, moved_mask});
}

void Block::Erase(int from, int to) {
  const int slots = to - from;
  const int bytes = Start(to) - Start(from);
  if (tagged_ != 0) tagged_ -= CountTagged(from, to);
  if (from < count_ - to) {
    Shift(0, from, slots, bytes);
    first_ += slots;
    values_first_ += bytes;
  } else {
    Shift(to, count_, -slots, -bytes);
  }
  count_ -= slots;
  values_size_ -= bytes;
}

void Block::Erase(const Bitmap& bitmap) {
  int slots = 0;
  int bytes = 0;
  int kept_from = 0;
  ForEachBit(bitmap, count_, [&](int index) {
    if (slots != 0) Shift(kept_from, index, -slots, -bytes);
    kept_from = index + 1;
    tagged_ -= mask(index) & kTagBit;
    ++slots;
    bytes += static_cast<int>(value(index).size());
  });
  Shift(kept_from, count_, -slots, -bytes);
  count_ -= slots;
  values_size_ -= bytes;
}

void Block::Store(int index, int start, const Element& element) {
  StoreMask(index, element.mask);
  if (width_ == 0) starts()[first_ + index] = start;
  std::memcpy(values() + start, element.value.data(), element.value.size());
}

void Block::Put(int index, int start, const Element& element) {
  Store(index, start, element);
  ++count_;
  tagged_ += element.mask & kTagBit;
  values_size_ += element.value.size();
}

void Block::StoreMask(int index, uint64_t mask) {
  char* slot = masks() + (first_ + index) * ptrdiff_t{mask_bytes_};
  if (mask_bytes_ == 1) {
    *slot = static_cast<char>(mask);
  } else {
    std::memcpy(slot, &mask, mask_bytes_);
  }
}

int Block::CountTagged(int from, int to) const {
  // The tag is in a mask's first byte.
  const ptrdiff_t step = mask_bytes_;
  const char* column = masks() + first_ * step;
  int tagged = 0;
  for (int i = from; i < to; ++i) tagged += column[i * step] & 1;
  return tagged;
}

void Block::Shift(int from, int to, int slots, int bytes) {
  if (from == to) return;
  const size_t count = to - from;
  char* value = values() + Start(from);
  std::memmove(value + bytes, value, Start(to) - Start(from));
  char* mask = masks() + (first_ + from) * ptrdiff_t{mask_bytes_};
  std::memmove(mask + slots * ptrdiff_t{mask_bytes_}, mask, count * mask_bytes_);
  if (width_ != 0) return;
  uint16_t* start = starts() + first_ + from + slots;
  std::memmove(start, start - slots, count * sizeof *start);
  for (size_t i = 0; i < count; ++i) start[i] += bytes;
}

void Block::MoveWindow(int slots, int bytes) {
  Shift(0, count_, slots, bytes);
  first_ += slots;
  values_first_ += bytes;
}

}  // namespace memlink
