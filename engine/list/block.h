// A run of elements in one allocation, with masks and values in separate columns.
#pragma once

#include <array>
#include <cstdint>
#include <memory>
#include <string_view>

#include "base/prefetch.h"
#include "engine/base/columns.h"
#include "engine/list/filter.h"
#include "engine/list/schema.h"

namespace memlink {

// How much a run of elements needs.
struct Shape {
  int count = 0;
  int value_bytes = 0;
  int width = 0;  // The size of every value, or 0 if they differ or are long.

  void Add(const Shape& more) {
    if (more.count == 0) return;
    width = count == 0 || width == more.width ? more.width : 0;
    count += more.count;
    value_bytes += more.value_bytes;
  }
  static Shape Of(std::string_view value) {
    const auto size = static_cast<int>(value.size());
    return {1, size, value.size() <= kMaxShortValueBytes ? size : 0};
  }
};

//   | header | masks[capacity] | starts[capacity] | values |
//
// Each column is used in a window with room on either side, so work at the ends moves nothing.
// Only a block without a `width` has `starts`, the values' offsets in their column.
class alignas(8) Block {
 public:
  // Only a block of one element may be larger.
  static constexpr int kMaxBytes = 4096;
  static constexpr int kMaxElements = 2048;
  // The header and the mask column of a full block with one-byte masks lie within this.
  static constexpr int kUsualMaskBytes = 384;
  // A bit for each element.
  using Bitmap = std::array<uint64_t, kMaxElements / 64>;
  using SizeColumn = std::array<char, size_t{2} * kMaxElements>;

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
  // What the elements take of bytes().
  int used_bytes() const { return count_ * slot_bytes() + values_size_; }
  Shape ShapeOf(int from, int to) const;
  bool HasRoom(std::string_view value) const;
  // Whether it holds 63/64 of what any block can.
  bool IsNearlyFull(const Schema& schema) const {
    return 64 * count_ >= 63 * schema.block_elements() ||
           64 * (used_bytes() + static_cast<int>(sizeof(Block))) >= 63 * kMaxBytes;
  }

  uint64_t mask(int index) const {
    const char* slot = masks() + (first_ + index) * ptrdiff_t{mask_bytes_};
    if (mask_bytes_ == 1) return LoadAs<uint8_t>(slot);
    if (mask_bytes_ == 2) return LoadAs<uint16_t>(slot);
    return mask_bytes_ == 4 ? LoadAs<uint32_t>(slot) : LoadAs<uint64_t>(slot);
  }
  std::string_view value(int index) const {
    const int start = Start(index);
    return {values() + start, static_cast<size_t>(width_ != 0 ? width_ : Start(index + 1) - start)};
  }
  Element element(int index) const { return {value(index), mask(index)}; }
  void PrefetchElements(int from, int to) const {
    Prefetch(masks() + (first_ + from) * ptrdiff_t{mask_bytes_}, (to - from) * size_t{mask_bytes_});
    PrefetchValues(from, to);
  }
  void PrefetchValues(int from, int to) const {
    Prefetch(values() + Start(from), Start(to) - Start(from));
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
  // `base`. Returns how many.
  size_t Gather(int base, uint64_t bits, bool backwards, size_t most, Element* out) const;
  // Whether every element passes, known without a scan.
  bool AllPass(const Filter& filter) const {
    return !filter.tests_fields() && (filter.selection() == Selection::kAll ||
                                      (filter.selection() == Selection::kVisible && tagged_ == 0));
  }
  bool has_runs() const { return width_ != 0 && mask_bytes_ == 1; }
  // Elements [from, to). Needs has_runs().
  ElementRun RunOf(int from, int to, bool backwards) const {
    const int first = backwards ? to - 1 : from;
    return {values() + Start(first), reinterpret_cast<uint8_t*>(masks()) + first_ + first,
            backwards ? -1 : 1, width_, static_cast<size_t>(to - from)};
  }
  Columns Export(SizeColumn& sizes) const;

  // Needs HasRoom. The value must not lie in this block.
  void Insert(int index, const Element& element);
  // These two fill a new block from its start, up to the shape it was made for.
  void Append(const Block& source, int from, int to);
  void Append(const Columns& columns);
  void SetMask(int index, uint64_t mask);
  // Takes an element to index `to`. `value` is its value, and must not lie in this block.
  void Move(int from, int to, std::string_view value);
  void Erase(int from, int to);
  void Erase(const Bitmap& bitmap);

 private:
  Block() = default;

  int slot_bytes() const { return mask_bytes_ + (width_ == 0 ? 2 : 0); }
  int starts_offset() const { return (capacity_ * mask_bytes_ + 1) & ~1; }
  int values_offset() const { return starts_offset() + (width_ == 0 ? 2 * capacity_ : 0); }
  // Always less the byte that alignment may take, so that what a block holds Fits.
  int values_capacity() const {
    return bytes_ - static_cast<int>(sizeof(Block)) - 1 - capacity_ * slot_bytes();
  }
  char* masks() const { return reinterpret_cast<char*>(const_cast<Block*>(this) + 1); }
  uint16_t* starts() const { return reinterpret_cast<uint16_t*>(masks() + starts_offset()); }
  char* values() const { return masks() + values_offset(); }
  // Where a value starts in its column. Index count() gives the end of the last one.
  int Start(int index) const {
    if (width_ != 0) return values_first_ + index * width_;
    return index == count_ ? values_first_ + values_size_ : starts()[first_ + index];
  }

  // Put also counts the element.
  void Store(int index, int start, const Element& element);
  void Put(int index, int start, const Element& element);
  void StoreMask(int index, uint64_t mask);
  int CountTagged(int from, int to) const;
  // Moves elements [from, to) by so many slots and value bytes, without changing the header.
  void Shift(int from, int to, int slots, int bytes);
  void MoveWindow(int slots, int bytes);

  uint16_t bytes_ = 0;
  uint16_t capacity_ = 0;
  uint16_t first_ = 0;
  uint16_t count_ = 0;
  uint16_t tagged_ = 0;
  uint16_t values_first_ = 0;
  uint16_t values_size_ = 0;
  uint8_t width_ = 0;
  uint8_t mask_bytes_ = 0;
};
static_assert(sizeof(Block) == 16);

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
