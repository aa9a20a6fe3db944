// A run of elements in one allocation, with masks and values in separate columns.
#pragma once

#include <array>
#include <cstdint>
#include <memory>
#include <string_view>

#include "base/prefetch.h"
#include "engine/base/columns.h"
#include "engine/list/bit_column.h"
#include "engine/list/bits.h"
#include "engine/list/filter.h"
#include "engine/list/mask_codec.h"
#include "engine/list/schema.h"
#include "engine/list/shape.h"

namespace memlink {

//   values of one size   | header | masks[capacity] | values[capacity] |
//   of different sizes   | header | masks[capacity] | starts[capacity + 1] | values |
//   integers             | header | base | masks[capacity] | offsets[capacity] | padding |
//
// Each column is used in a window with room on either side, so work at the ends moves nothing.
// `starts` say where each value begins in its column, and where the last ends. An integer is the
// base plus its offset, modulo 2^64. Offsets are packed to the bit, and the base never changes.
//
// Narrow masks have a base too, which lies just before them. It never changes either.
//
// An integer's stored form is nowhere in the block. The methods that return a value take an
// IntegerValue to hold it, which must live as long as the value is used.
class Block {
 public:
  // Only a block of one element may be larger.
  static constexpr int kMaxBytes = 4096;
  static constexpr int kMaxElements = Schema::kMaxBlockElements;
  // As `spare`: all that a block can hold.
  static constexpr int kFullSize = INT32_MAX;
  // The header and the mask column of a full block with one-byte masks lie within this.
  static constexpr int kUsualMaskBytes = 384;
  // A bit for each element.
  using Bitmap = std::array<uint64_t, kMaxElements / 64>;
  // For the columns that Export has to make.
  struct ExportRoom {
    std::array<char, size_t{2} * kMaxElements> sizes;
    std::array<char, sizeof(uint64_t) * kMaxElements> integers;
    std::array<char, sizeof(uint64_t) * kMaxElements> masks;
  };

  struct Deleter {
    const Schema* schema;
    void operator()(Block* block) const { schema->memory()->deallocate(block, block->bytes_, 8); }
  };
  using Owner = std::unique_ptr<Block, Deleter>;

  // Whether one block can hold that much.
  static bool Fits(const Schema& schema, const Shape& shape);
  // An empty block with room for `shape`, which must fit and not be empty, and for up to `spare`
  // more elements like it. Throws std::bad_alloc.
  static Owner Create(const Schema& schema, const Shape& shape, int spare);

  // The same block at another address. Throws std::bad_alloc.
  Owner Clone(const Schema& schema) const;

  int count() const { return count_; }
  int tagged() const { return tagged_; }
  int visible() const { return count_ - tagged_; }
  int capacity() const { return capacity_; }
  int bytes() const { return bytes_; }
  int used_mask_bytes() const { return count_ * mask_bytes_; }
  // What the elements take of bytes().
  int used_bytes() const {
    const int values = width_ != 0 ? count_ * width_ : Start(count_) - Start(0) + 2 * count_;
    return used_mask_bytes() + (holds_integers_ ? (values + 7) / 8 : values);
  }
  Shape ShapeOf(const Schema& schema, int from, int to) const;
  bool HasRoom(const Element& element) const;
  bool CanHold(uint64_t mask) const { return !has_narrow_masks_ || codec().Reaches(mask); }
  // Whether it holds 63/64 of what any block can.
  bool IsNearlyFull(const Schema& schema) const {
    return 64 * count_ >= 63 * schema.block_elements() ||
           64 * (used_bytes() + masks_offset_) >= 63 * kMaxBytes;
  }

  uint64_t mask(int index) const {
    const uint64_t stored = LoadMask(At(masks_offset_), mask_bytes_, first_ + index);
    return has_narrow_masks_ ? codec().Decode(stored) : stored;
  }
  template <typename Visit>
  void ForEachMask(Visit visit) const {
    if (has_byte_masks()) {
      for (const char mask : std::string_view(MaskSlot(0), count_))
        visit(static_cast<uint8_t>(mask));
    } else {
      const auto mask_at = MaskReader();
      for (int i = 0; i < count_; ++i) visit(mask_at(i));
    }
  }
  std::string_view value(int index, IntegerValue& integer) const {
    return holds_integers_ ? (integer = IntegerValue(NumberAt(index))).view() : BytesAt(index);
  }
  Element element(int index, IntegerValue& integer) const {
    return {value(index, integer), mask(index)};
  }
  void PrefetchElements(int from, int to) const {
    Prefetch(MaskSlot(from), (to - from) * size_t{mask_bytes_});
    const int to_bytes = holds_integers_ ? 3 : 0;
    Prefetch(values() + (Start(from) >> to_bytes), (Start(to) - Start(from)) >> to_bytes);
  }

  // The index of the first element with this value, from index `from` on, or -1.
  int Find(std::string_view value, int from = 0) const;
  // In an ordered list: how many of its elements come before this one. In a queue, ties do.
  int Seek(const Schema& schema, const Element& element) const;
  // Sets the bits of the elements that pass, and returns how many do.
  int Match(const Filter& filter, Bitmap& bitmap) const;
  // The index of the element that has `skip` visible ones before it. There must be one.
  int FindVisible(int skip) const;
  // Writes out up to `most` of the elements that `bits` picks, where bit 0 stands for element
  // `first`. Returns how many. The second form is the one for integers.
  size_t Gather(int first, uint64_t bits, bool backwards, size_t most, Element* out) const;
  size_t Gather(int first, uint64_t bits, bool backwards, size_t most, IntegerElement* out) const;
  // Whether every element passes, known without a scan.
  bool AllPass(const Filter& filter) const { return !NeedsScan(filter) && !filter.tests_order(); }
  bool has_runs() const { return width_ != 0 && has_byte_masks() && !holds_integers_; }
  // Elements [from, to). Needs has_runs().
  ElementRun RunOf(int from, int to, bool backwards) const {
    const int first = backwards ? to - 1 : from;
    return {.count = static_cast<size_t>(to - from),
            .values = values() + Start(first),
            .masks = reinterpret_cast<uint8_t*>(MaskSlot(first)),
            .step = backwards ? -1 : 1,
            .width = width_};
  }
  // Its masks and integers are whole.
  Columns Export(ExportRoom& room) const;

  // Needs HasRoom. The value must not lie in this block.
  void Insert(int index, const Element& element);
  // These two fill a new block from its start, up to the shape it was made for.
  void Append(const Block& source, int from, int to);
  void Append(const Columns& columns);
  // Needs CanHold.
  void SetMask(int index, uint64_t mask);
  // Takes an element to index `to`. `value` is its value, and must not lie in this block.
  void Move(int from, int to, std::string_view value);
  void Erase(int from, int to);
  void Erase(const Bitmap& bitmap);

 private:
  static constexpr int kBaseOffset = 16;
  // A block with narrow masks keeps these in the two bytes after its header.
  struct CodecBits {
    uint8_t low;
    uint8_t gap;
  };
  // What a new block's members of these names will be.
  struct Layout {
    int width;
    int mask_bytes;
  };

  Block() = default;

  static int MasksOffset(const Schema& schema, int mask_bytes);
  static int BytesFor(const Schema& schema, const Shape& shape, Layout layout);
  // The smallest for the shape and `spare` more elements. With `has_slack`, its offsets reach a
  // little further than they must.
  static Layout LayoutFor(const Schema& schema, const Shape& shape, int spare, bool has_slack);
  void SetCodec(const Schema& schema, const Extent& extent);

  char* At(int offset) const { return reinterpret_cast<char*>(const_cast<Block*>(this)) + offset; }
  uint64_t base() const { return LoadAs<uint64_t>(At(kBaseOffset)); }
  char* MaskSlot(int index) const { return At(masks_offset_ + (first_ + index) * mask_bytes_); }
  bool has_byte_masks() const { return mask_bytes_ == 1 && !has_narrow_masks_; }
  MaskCodec codec() const {
    if (!has_narrow_masks_) return {};
    const auto bits = LoadAs<CodecBits>(At(sizeof(Block)));
    return {LoadAs<uint64_t>(At(masks_offset_ - 8)), HighestIn(bits.low), bits.gap};
  }
  int masks_end() const { return masks_offset_ + capacity_ * mask_bytes_; }
  uint16_t* starts() const { return reinterpret_cast<uint16_t*>(At((masks_end() + 1) & ~1)); }
  char* values() const {
    return width_ != 0 ? At(masks_end()) : reinterpret_cast<char*>(starts() + capacity_ + 1);
  }
  // Places in the column of values count bytes, or bits if it holds integers. Index count() gives
  // the end of the last value.
  int Start(int index) const {
    return width_ != 0 ? (first_ + index) * width_ : starts()[first_ + index];
  }
  int SizeOf(std::string_view value) const {
    return width_ != 0 ? width_ : static_cast<int>(value.size());
  }
  // Always less the byte that alignment may take, so that what a block holds Fits.
  int values_end() const {
    return width_ != 0 ? capacity_ * width_ : bytes_ - masks_end() - 1 - 2 * (capacity_ + 1);
  }
  [[gnu::always_inline]] std::string_view BytesAt(int index) const {
    const int start = Start(index);
    return {values() + start, static_cast<size_t>(width_ != 0 ? width_ : Start(index + 1) - start)};
  }
  uint64_t NumberAt(int index) const {
    return base() + LoadBits(At(masks_end()), (first_ + index) * width_, width_);
  }
  // NumberAt and mask, for a loop. Each has its own copy of the header, which the loop's stores
  // cannot change.
  struct MaskAt {
    const char* column;
    size_t mask_bytes;
    MaskCodec codec;

    uint64_t operator()(int index) const {
      return codec.Decode(LoadMask(column, mask_bytes, index));
    }
  };
  MaskAt MaskReader() const { return {MaskSlot(0), mask_bytes_, codec()}; }
  // Needs has_byte_masks().
  auto ByteMaskReader() const {
    return
        [column = MaskSlot(0)](int index) -> uint64_t { return LoadAs<uint8_t>(column + index); };
  }
  auto NumberReader() const {
    return [base = base(), column = At(masks_end()), first = int{first_}, bits = int{width_}](
               int index) { return base + LoadBits(column, (first + index) * bits, bits); };
  }
  int FindInteger(uint64_t number, int from) const;
  bool NeedsScan(const Filter& filter) const {
    return filter.scans_fields() || filter.selection() == Selection::kTagged ||
           (filter.selection() == Selection::kVisible && tagged_ != 0);
  }
  // Clears the bits of elements outside the filter's order keys, and returns how many stay set.
  int KeepOrderKeys(const Filter& filter, Bitmap& bitmap) const;

  void Store(int index, int start, const Element& element);
  void StoreMask(int index, uint64_t mask) {
    memlink::StoreMask(MaskSlot(0), mask_bytes_, index,
                       has_narrow_masks_ ? codec().Encode(mask) : mask);
  }
  // Sets the count, and the end of the last value.
  void Resize(int count, int end);
  // For elements whose values have been appended, and end at `end`. It does not count their tags.
  void AppendMasks(const char* masks, int mask_bytes, MaskCodec source, int count, int end);
  int CountTagged(int from, int to) const;
  // Moves elements [from, to) by so many slots, and their values by `distance`. It does not change
  // the header.
  void Shift(int from, int to, int slots, int distance);
  void MoveWindow(int slots, int distance);

  uint16_t bytes_ = 0;
  uint16_t capacity_ = 0;
  uint16_t first_ = 0;
  uint16_t count_ = 0;
  uint16_t tagged_ = 0;
  uint8_t width_ = 0;  // The bytes of every value or the bits of every offset; 0 with `starts`.
  uint8_t mask_bytes_ = 0;
  uint8_t masks_offset_ = 0;
  bool holds_integers_ : 1 = false;
  bool has_narrow_masks_ : 1 = false;
};
static_assert(sizeof(Block) == 14);

// Follows the elements of an ordered list from its head. The blocks must outlive it.
class OrderCheck {
 public:
  explicit OrderCheck(const Schema& schema) : schema_(schema) {}

  // Whether this element may come next.
  bool Admits(const Block& block, int index) {
    const Element element = block.element(index, integers_[seen_ % 2]);
    const bool is_in_order = seen_++ == 0 || schema_.MayFollow(previous_, element);
    previous_ = element;
    return is_in_order;
  }

 private:
  const Schema& schema_;
  uint64_t seen_ = 0;
  Element previous_{};
  IntegerValue integers_[2];  // For this element and the one before it, in turns.
};

// Calls visit(index) for each set bit among the first `count`, ascending.
template <typename Visit>
void ForEachBit(const Block::Bitmap& bitmap, int count, Visit visit) {
  for (int base = 0; base < count; base += 64) {
    for (uint64_t word = bitmap[base / 64]; word != 0; word &= word - 1) {
      visit(base + std::countr_zero(word));
    }
  }
}

}  // namespace memlink
