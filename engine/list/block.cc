// A run of elements in one allocation: making it, and changing its elements.
#include "engine/list/block.h"

#include <algorithm>
#include <cstring>

#include "base/check.h"
#include "engine/list/pool.h"

namespace memlink {
namespace {

// Most of the offsets that are left over go to the side on which the numbers grow.
uint64_t BaseFor(const Shape& shape, int bits) {
  const uint64_t unused = HighestIn(bits) - (shape.highest - shape.lowest);
  return shape.lowest - (shape.is_falling ? unused - unused / 8 : unused / 8);
}

}  // namespace

int Block::MasksOffset(const Schema& schema) {
  if (schema.is_integer()) return kBaseOffset + sizeof(uint64_t);
  const int alignment = schema.mask_bytes();
  return (static_cast<int>(sizeof(Block)) + alignment - 1) & -alignment;
}

int Block::BytesFor(const Schema& schema, const Shape& shape, int width) {
  const int masks_end = MasksOffset(schema) + shape.count * schema.mask_bytes();
  if (schema.is_integer()) return masks_end + (shape.count * width + 7) / 8 + kBitColumnPadding;
  // One byte is for aligning the starts.
  return masks_end + (width == 0 ? 1 + 2 * (shape.count + 1) : 0) + shape.value_bytes;
}

// An integer beyond the reach of the offsets costs a copy of the block, so they reach a little
// further than they must. A block of full size takes whole bytes, which are quicker to shift.
int Block::WidthFor(const Schema& schema, const Shape& shape, int spare) {
  if (!schema.is_integer()) return shape.width;
  const uint64_t range = shape.highest - shape.lowest;
  int bits = BitsFor(range + std::min(range / 16, UINT64_MAX - range));
  if (spare == kFullSize) bits = (bits + 7) & ~7;
  return BytesFor(schema, shape, bits) <= kMaxBytes ? bits : BitsFor(range);
}

bool Block::Fits(const Schema& schema, const Shape& shape) {
  const int width = schema.is_integer() ? BitsFor(shape.highest - shape.lowest) : shape.width;
  return shape.count <= schema.block_elements() &&
         (BytesFor(schema, shape, width) <= kMaxBytes || shape.count == 1);
}

Block::Owner Block::Create(const Schema& schema, const Shape& shape, int spare) {
  MEMLINK_CHECK(shape.count > 0 && Fits(schema, shape));
  const int width = WidthFor(schema, shape, spare);
  const int needed = BytesFor(schema, shape, width);
  const int mean_bytes = (shape.value_bytes + shape.count - 1) / shape.count + (width == 0 ? 2 : 0);
  const int bits_each = 8 * schema.mask_bytes() + (schema.is_integer() ? width : 8 * mean_bytes);
  const auto spare_within = [&](int bytes) {
    return std::min(8 * std::max(bytes - needed, 0) / bits_each,
                    schema.block_elements() - shape.count);
  };
  const int wanted = needed + (std::min(spare, spare_within(kMaxBytes)) * bits_each + 7) / 8;
  const auto bytes = static_cast<int>(Pool::RoundUp(wanted));
  Owner block(new (schema.memory()->allocate(bytes, 8)) Block(), {&schema});
  block->bytes_ = bytes;
  block->capacity_ = shape.count + spare_within(bytes);
  block->width_ = width;
  block->mask_bytes_ = schema.mask_bytes();
  block->masks_offset_ = MasksOffset(schema);
  block->holds_integers_ = schema.is_integer();
  if (schema.is_integer()) StoreAs(block->At(kBaseOffset), BaseFor(shape, width));
  block->Resize(0, 0);
  return block;
}

Block::Owner Block::Clone(const Schema& schema) const {
  void* copy = std::memcpy(schema.memory()->allocate(bytes_, 8), this, bytes_);
  return {static_cast<Block*>(copy), {&schema}};
}

bool Block::HasRoom(std::string_view value) const {
  if (count_ == capacity_) return false;
  if (holds_integers_) return IntegerValue::Decode(value) - base() <= HighestIn(width_);
  const auto size = static_cast<int>(value.size());
  return width_ != 0 ? size == width_ : Start(count_) - Start(0) + size <= values_end();
}

void Block::Insert(int index, const Element& element) {
  const int size = SizeOf(element.value);
  const int slots_behind = capacity_ - first_ - count_;
  const int free_behind = values_end() - Start(count_);
  const bool room_in_front = first_ > 0 && Start(0) >= size;
  const bool room_behind = slots_behind > 0 && free_behind >= size;
  bool use_front = index < count_ - index;
  if (!(use_front ? room_in_front : room_behind)) {
    if (index != 0 && index != count_ && (room_in_front || room_behind)) {
      use_front = !use_front;
    } else if (use_front) {
      // More inserts at this end are likely, so it gets all the room there is.
      MoveWindow(slots_behind, free_behind);
    } else {
      MoveWindow(-first_, -Start(0));
    }
  }
  int start = Start(index);
  int end = Start(count_);
  if (use_front) {
    Shift(0, index, -1, -size);
    --first_;
    start -= size;
  } else {
    Shift(index, count_, 1, size);
    end += size;
  }
  Resize(count_ + 1, end);
  tagged_ += element.mask & kTagBit;
  Store(index, start, element);
}

void Block::Append(const Block& source, int from, int to) {
  const int start = Start(count_);
  int end = start;
  if (holds_integers_) {
    const auto number_at = source.NumberReader();
    const uint64_t base = this->base();
    const int bits = width_;
    BitAppender offsets(values(), start);
    for (int i = from; i < to; ++i) offsets.Append(bits, number_at(i) - base);
  } else {
    const int first = source.Start(from);
    end += source.Start(to) - first;
    std::memcpy(values() + start, source.values() + first, end - start);
    for (int i = from; i < to && width_ == 0; ++i)
      starts()[count_ + i - from] = start + source.Start(i) - first;
  }
  AppendMasks(source.MaskSlot(from), to - from, end);
  if (source.tagged_ != 0) tagged_ += source.CountTagged(from, to);
}

void Block::Append(const Columns& columns) {
  int end = Start(count_);
  if (holds_integers_) {
    BitAppender offsets(values(), end);
    columns.ForEachValue([&, base = base(), bits = width_](std::string_view value) {
      offsets.Append(bits, IntegerValue::Decode(value) - base);
    });
  } else {
    std::memcpy(values() + end, columns.values.data(), columns.values.size());
    for (int i = 0; i < columns.count && width_ == 0; ++i) {
      starts()[count_ + i] = end;
      end += columns.SizeOf(i);
    }
  }
  AppendMasks(columns.masks.data(), columns.count, end);
  tagged_ += CountTagged(count_ - columns.count, count_);
}

void Block::AppendMasks(const char* masks, int count, int end) {
  std::memcpy(MaskSlot(count_), masks, count * size_t{mask_bytes_});
  Resize(count_ + count, end);
}

void Block::SetMask(int index, uint64_t mask) {
  tagged_ += (mask & kTagBit) - (this->mask(index) & kTagBit);
  StoreMask(index, mask);
}

void Block::Move(int from, int to, std::string_view value) {
  const uint64_t moved_mask = mask(from);
  const int size = SizeOf(value);
  const int start = to < from ? Start(to) : Start(to + 1) - size;
  to < from ? Shift(to, from, 1, size) : Shift(from + 1, to + 1, -1, -size);
  Store(to, start, {value, moved_mask});
}

void Block::Erase(int from, int to) {
  const int slots = to - from;
  const int size = Start(to) - Start(from);
  int end = Start(count_);
  if (tagged_ != 0) tagged_ -= CountTagged(from, to);
  if (from < count_ - to) {
    Shift(0, from, slots, size);
    first_ += slots;
  } else {
    Shift(to, count_, -slots, -size);
    end -= size;
  }
  Resize(count_ - slots, end);
}

void Block::Erase(const Bitmap& bitmap) {
  int slots = 0;
  int size = 0;
  int kept_from = 0;
  ForEachBit(bitmap, count_, [&](int index) {
    if (slots != 0) Shift(kept_from, index, -slots, -size);
    kept_from = index + 1;
    tagged_ -= mask(index) & kTagBit;
    ++slots;
    size += Start(index + 1) - Start(index);
  });
  const int end = Start(count_) - size;
  Shift(kept_from, count_, -slots, -size);
  Resize(count_ - slots, end);
}

void Block::Store(int index, int start, const Element& element) {
  StoreMask(index, element.mask);
  if (holds_integers_) {
    StoreBits(values(), start, width_, IntegerValue::Decode(element.value) - base());
    return;
  }
  if (width_ == 0) starts()[first_ + index] = start;
  std::memcpy(values() + start, element.value.data(), element.value.size());
}

void Block::StoreMask(int index, uint64_t mask) {
  if (mask_bytes_ == 1) {
    *MaskSlot(index) = static_cast<char>(mask);
  } else {
    std::memcpy(MaskSlot(index), &mask, mask_bytes_);
  }
}

void Block::Resize(int count, int end) {
  count_ = count;
  if (width_ == 0) starts()[first_ + count] = end;
}

int Block::CountTagged(int from, int to) const {
  // The tag is in a mask's first byte.
  const ptrdiff_t step = mask_bytes_;
  const char* column = MaskSlot(0);
  int tagged = 0;
  for (int i = from; i < to; ++i) tagged += column[i * step] & 1;
  return tagged;
}

void Block::Shift(int from, int to, int slots, int distance) {
  if (from == to) return;
  const size_t count = to - from;
  const int first = Start(from);
  if (holds_integers_) {
    MoveBits<kMaxBytes>(values(), first, first + distance, Start(to) - first);
  } else {
    std::memmove(values() + first + distance, values() + first, Start(to) - first);
  }
  std::memmove(MaskSlot(from + slots), MaskSlot(from), count * mask_bytes_);
  if (width_ != 0) return;
  uint16_t* start = starts() + first_ + from + slots;
  std::memmove(start, start - slots, count * sizeof *start);
  for (size_t i = 0; i < count; ++i) start[i] += distance;
}

void Block::MoveWindow(int slots, int distance) {
  const int end = Start(count_) + distance;
  Shift(0, count_, slots, distance);
  first_ += slots;
  Resize(count_, end);
}

}  // namespace memlink
