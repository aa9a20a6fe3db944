// What lists with the same options share: the layout of their masks and the rules for their values.
#pragma once

#include <array>
#include <bit>
#include <cstdint>
#include <cstdlib>
#include <memory_resource>
#include <span>
#include <string>
#include <string_view>

#include "base/bytes.h"
#include "include/memlink/service.h"

namespace memlink {

// The bits that a written mask sets, and which bits it speaks of.
struct MaskChange {
  uint64_t bits = 0;
  uint64_t given = 0;

  uint64_t AppliedTo(uint64_t mask) const { return (mask & ~given) | bits; }
};

// What `adjust` adds to each field.
using Deltas = std::array<int64_t, kMaxFields>;

// Immutable, so any thread may use it.
//
// Tree nodes count elements in columns. Columns 0 and 1 count the visible and the tagged ones. A
// counted field adds such a pair for each value of its low `counted_bits` bits.
//
// An ordered list ascends by OrderKey, and then by value. No two of its elements are equal. A queue
// is the exception: it keeps equal keys in their order of arrival, and values may repeat.
class Schema {
 public:
  static constexpr int kMaxBlockElements = 2048;
  static constexpr int kMaxCountedValues = 64;
  static constexpr int kMaxColumns = 2 + 2 * kMaxCountedValues;

  struct Field {
    FieldFormat format;
    uint8_t shift = 0;
    uint8_t counted_bits = 0;
    uint8_t first_column = 0;

    // The highest pattern of its bits, which in a signed field is not the highest number.
    uint64_t max() const { return format.ones(); }
    int64_t NumberIn(uint64_t mask) const { return format.Decode(mask >> shift); }
    uint64_t MaskOf(int64_t number) const { return format.Encode(number) << shift; }
    uint32_t counted_max() const { return (1U << counted_bits) - 1; }
  };

  // `options` must be valid. The memory must outlive the schema's lists. Value indexes take theirs
  // from `index_memory`, if there is one.
  Schema(const ListOptions& options, int block_elements, std::pmr::memory_resource* memory,
         std::pmr::memory_resource* index_memory = nullptr);

  const ListOptions& options() const { return options_; }
  std::pmr::memory_resource* memory() const { return memory_; }
  std::pmr::memory_resource* index_memory() const { return index_memory_; }
  int block_elements() const { return block_elements_; }
  static int MaskBytesFor(int bits) { return static_cast<int>(std::bit_ceil((bits + 7U) / 8)); }
  int mask_bytes() const { return mask_bytes_; }
  // The bits that a mask may have set.
  uint64_t mask_bits() const { return mask_bits_; }
  int column_count() const { return column_count_; }
  std::span<const Field> fields() const { return {fields_.data(), options_.field_count}; }
  bool is_integer() const { return options_.valuelen == 0; }
  bool is_ordered() const { return options_.is_ordered(); }
  bool ties_by_arrival() const { return options_.queue; }
  // Of a queue.
  const Field& due_time() const { return fields_[0]; }
  const Field& deliveries() const { return fields_[1]; }
  bool has_time() const { return has_time_; }
  // The ordering field that counts most is 0.
  const Field& ordering_field(int rank) const {
    return fields_[std::abs(options_.order[rank]) - 1];
  }
  bool IsFirstOrderingField(const Field& field) const {
    return options_.order_count != 0 && &field == &ordering_field(0);
  }
  // Whether blocks may store the first ordering field relative to a base; see MaskCodec. A queue's
  // due times all change when the clock steps back, which must need no memory.
  bool has_relative_field() const { return relative_field_.format.bits() != 0; }
  // Without such a field it has no bits.
  const Field& relative_field() const { return relative_field_; }
  // The pattern of its bits.
  uint64_t RelativeField(uint64_t mask) const {
    return mask >> relative_field_.shift & relative_field_.max();
  }
  // Whether elements with these masks count in the same columns.
  bool CountAlike(uint64_t a, uint64_t b) const { return ((a ^ b) & counted_mask_) == 0; }

  // Calls visit(column) for each column that counts an element with this mask.
  template <typename Visit>
  void ForEachColumn(uint64_t mask, Visit visit) const {
    const auto tag = static_cast<int>(mask & kTagBit);
    visit(tag);
    for (const Field& field : fields()) {
      if (field.counted_bits == 0) continue;
      visit(field.first_column + 2 * static_cast<int>(mask >> field.shift & field.counted_max()) +
            tag);
    }
  }

  // The ordering fields as one number, which rises from the head to the end. 0 without any.
  uint64_t OrderKey(uint64_t mask) const {
    uint64_t key = 0;
    for (int rank = 0; rank < options_.order_count; ++rank) {
      const Field& field = ordering_field(rank);
      key = key << field.format.bits() | ((mask ^ order_flips_) >> field.shift & field.max());
    }
    return key;
  }
  // The lowest and the highest OrderKey of elements whose first ordering field is within these.
  std::pair<uint64_t, uint64_t> OrderKeysBetween(int64_t low, int64_t high) const;
  // What a tree keeps to find its way in an ordered list. It never falls from the head to the end.
  uint64_t TreeKey(const Element& element) const;
  bool Less(std::string_view a, std::string_view b) const {
    return is_integer() && a.size() != b.size() ? a.size() < b.size() : a < b;
  }
  bool Less(const Element& a, const Element& b) const {
    const uint64_t key_a = OrderKey(a.mask);
    const uint64_t key_b = OrderKey(b.mask);
    return key_a != key_b ? key_a < key_b : !ties_by_arrival() && Less(a.value, b.value);
  }
  bool MayFollow(const Element& earlier, const Element& later) const {
    return ties_by_arrival() ? !Less(later, earlier) : Less(earlier, later);
  }
  // An empty slot is 0, but a job without a due time is due now.
  uint64_t MaskOfNew(MaskChange mask, uint64_t now_ms) const {
    return mask.AppliedTo(options_.queue ? due_time().MaskOf(static_cast<int64_t>(now_ms)) : 0);
  }

  // Sets `value` to the stored form of what a client sent: a view of `data` or of `integer`.
  Status ParseValue(std::string_view data, IntegerValue& integer, std::string_view& value) const;
  Status ParseMask(std::string_view text, uint64_t now_ms, MaskChange& mask) const;
  Status ParseDeltas(std::string_view text, Deltas& deltas) const;
  // Fails with kOutOfRange if a field cannot hold its sum.
  Status Add(const Deltas& deltas, uint64_t& mask) const;

  // For masks and filters, as `what` says. Fields are numbered from 0 here, and from 1 in messages.
  Status CheckSlotCount(std::string_view what, std::string_view text) const;
  // Whether a mask or a filter leaves out slots at its end.
  bool IsShort(std::string_view pattern) const;
  Status ParseFieldNumber(std::string_view what, size_t field, std::string_view text,
                          uint64_t now_ms, int64_t& number) const;

 private:
  void AssignColumns();

  ListOptions options_;
  std::pmr::memory_resource* memory_;
  std::pmr::memory_resource* index_memory_;
  std::array<Field, kMaxFields> fields_;
  Field relative_field_;
  uint64_t mask_bits_;
  uint64_t counted_mask_ = kTagBit;
  uint64_t order_flips_ = 0;  // The bits to invert, so that each ordering field rises as unsigned.
  bool has_time_ = false;
  int block_elements_;
  int mask_bytes_;
  int column_count_ = 2;
};

}  // namespace memlink
