// A run of elements in one allocation: making it, and changing its elements.
#include "engine/list/block.h"

#include <algorithm>
#include <cstring>

#include "base/check.h"
#include "engine/list/pool.h"

namespace memlink {
namespace {

// A number beyond the reach of the offsets costs a copy of the block, so they should reach a little
// further than they must.
uint64_t RangeOf(const Extent& extent, bool has_slack) {
  const uint64_t range = extent.range();
  return range + (has_slack ? std::min(range / 16, UINT64_MAX - range) : 0);
}

// How far the base lies below the lowest number. Most of the offsets that are left over go to the
// side on which the numbers grow.
uint64_t RoomBelow(const Extent& extent, uint64_t highest_offset) {
  const uint64_t unused = highest_offset - extent.range();
  return extent.is_falling ? unused - unused / 8 : unused / 8;
}

// The bits of a mask beside those of its relative field.
int OtherMaskBits(const Schema& schema) {
  return std::countr_one(schema.mask_bits()) - schema.relative_field().format.bits();
}

}  // namespace

int Block::MasksOffset(const Schema& schema, int mask_bytes) {
  const int bases = (schema.is_integer() ? 1 : 0) + (mask_bytes != schema.mask_bytes() ? 1 : 0);
  if (bases != 0) return kBaseOffset + bases * 8;
  return (static_cast<int>(sizeof(Block)) + mask_bytes - 1) & -mask_bytes;
}

int Block::BytesFor(const Schema& schema, const Shape& shape, Layout layout) {
  const int masks_end = MasksOffset(schema, layout.mask_bytes) + shape.count * layout.mask_bytes;
  if (schema.is_integer())
    return masks_end + (shape.count * layout.width + 7) / 8 + kBitColumnPadding;
  // One byte is for aligning the starts.
  return masks_end + (layout.width == 0 ? 1 + 2 * (shape.count + 1) : 0) + shape.value_bytes;
}

Block::Layout Block::LayoutFor(const Schema& schema, const Shape& shape, int spare,
                               bool has_slack) {
  Layout layout{shape.width, schema.mask_bytes()};
  if (schema.is_integer()) {
    layout.width = BitsFor(RangeOf(shape.numbers, has_slack));
    // A block of full size takes whole bytes, which are quicker to shift.
    if (spare == kFullSize) layout.width = (layout.width + 7) & ~7;
  }
  if (!schema.has_relative_field()) return layout;
  const int offset_bits = 64 - std::countl_zero(RangeOf(shape.relative_field, has_slack));
  const int narrow = Schema::MaskBytesFor(OtherMaskBits(schema) + offset_bits);
  const int64_t saved = (int64_t{shape.count} + spare) * (layout.mask_bytes - narrow);
  if (narrow < layout.mask_bytes &&
      saved > MasksOffset(schema, narrow) - MasksOffset(schema, layout.mask_bytes))
    layout.mask_bytes = narrow;
  return layout;
}

bool Block::Fits(const Schema& schema, const Shape& shape) {
  return shape.count <= schema.block_elements() &&
         (shape.count == 1 ||
          BytesFor(schema, shape, LayoutFor(schema, shape, 0, /*has_slack=*/false)) <= kMaxBytes);
}

Block::Owner Block::Create(const Schema& schema, const Shape& shape, int spare) {
  MEMLINK_CHECK(shape.count > 0 && Fits(schema, shape));
  Layout layout = LayoutFor(schema, shape, spare, /*has_slack=*/true);
  if (BytesFor(schema, shape, layout) > kMaxBytes)
    layout = LayoutFor(schema, shape, 0, /*has_slack=*/false);
  const auto [width, mask_bytes] = layout;
  const int needed = BytesFor(schema, shape, layout);
  const int mean_bytes = (shape.value_bytes + shape.count - 1) / shape.count + (width == 0 ? 2 : 0);
  const int bits_each = 8 * mask_bytes + (schema.is_integer() ? width : 8 * mean_bytes);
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
  block->mask_bytes_ = mask_bytes;
  block->masks_offset_ = MasksOffset(schema, mask_bytes);
  block->holds_integers_ = schema.is_integer();
  if (schema.is_integer()) {
    StoreAs(block->At(kBaseOffset),
            shape.numbers.lowest - RoomBelow(shape.numbers, HighestIn(width)));
  }
  if (mask_bytes != schema.mask_bytes()) block->SetCodec(schema, shape.relative_field);
  block->Resize(0, 0);
  return block;
}

void Block::SetCodec(const Schema& schema, const Extent& extent) {
  const Schema::Field& field = schema.relative_field();
  const int offset_bits = 8 * mask_bytes_ - OtherMaskBits(schema);
  const uint64_t highest_offset = (uint64_t{1} << offset_bits) - 1;
  const uint64_t base =
      std::min(extent.lowest - std::min(extent.lowest, RoomBelow(extent, highest_offset)),
               field.max() - highest_offset);
  has_narrow_masks_ = true;
  StoreAs(At(masks_offset_ - 8), base << field.shift);
  StoreAs(At(sizeof(Block)), CodecBits{static_cast<uint8_t>(field.shift + offset_bits),
                                       static_cast<uint8_t>(field.format.bits() - offset_bits)});
}

Block::Owner Block::Clone(const Schema& schema) const {
  void* copy = std::memcpy(schema.memory()->allocate(bytes_, 8), this, bytes_);
  return {static_cast<Block*>(copy), {&schema}};
}

bool Block::HasRoom(const Element& element) const {
  if (count_ == capacity_ || !CanHold(element.mask)) return false;
  if (holds_integers_) return IntegerValue::Decode(element.value) - base() <= HighestIn(width_);
  const auto size = static_cast<int>(element.value.size());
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
  AppendMasks(source.MaskSlot(from), source.mask_bytes_, source.codec(), to - from, end);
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
  AppendMasks(columns.masks.data(), static_cast<int>(columns.masks.size()) / columns.count, {},
              columns.count, end);
  tagged_ += CountTagged(count_ - columns.count, count_);
}

void Block::AppendMasks(const char* masks, int mask_bytes, MaskCodec source, int count, int end) {
  char* const column = MaskSlot(count_);
  if (const MaskCodec own = codec(); own == source) {
    std::memcpy(column, masks, count * size_t{mask_bytes_});
  } else {
    const MaskAt mask_at{masks, static_cast<size_t>(mask_bytes), source};
    for (int i = 0, bytes = mask_bytes_; i < count; ++i)
      memlink::StoreMask(column, bytes, i, own.Encode(mask_at(i)));
  }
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
