// The layout of a list's masks, and the reading of its values and masks.
#include "engine/list/schema.h"

#include <fmt/format.h>

#include <algorithm>

#include "base/text.h"
#include "wire/fields.h"
#include "wire/list_options.h"

namespace memlink {

Schema::Schema(const ListOptions& options, int block_elements, std::pmr::memory_resource* memory,
               std::pmr::memory_resource* index_memory)
    : options_(options),
      memory_(memory),
      index_memory_(index_memory != nullptr ? index_memory : memory),
      block_elements_(std::min(block_elements, kMaxBlockElements)) {
  int shift = 1;
  for (int i = 0; i < options.field_count; ++i) {
    fields_[i].format = options.fields[i];
    fields_[i].shift = shift;
    shift += options.fields[i].bits();
    has_time_ = has_time_ || options.fields[i].kind() == FieldFormat::kTime;
  }
  for (int rank = 0; rank < options.order_count; ++rank) {
    const Field& field = ordering_field(rank);
    order_flips_ |=
        field.MaskOf(options.order[rank] > 0 ? field.format.lowest() : field.format.highest());
  }
  mask_bits_ = UINT64_MAX >> (64 - shift);
  mask_bytes_ = MaskBytesFor(shift);
  if (options.order_count != 0 && !options.queue && mask_bytes_ > 1)
    relative_field_ = ordering_field(0);
  AssignColumns();
}

// Narrow fields are counted exactly while columns last. The others are counted by a few low bits,
// which still lets a filter skip subtrees. The tree's keys do both jobs for the first ordering
// field.
void Schema::AssignColumns() {
  constexpr int kBitsOfWideField = 3;
  int values_left = kMaxCountedValues;
  for (int bits = 1; bits <= kMaxMaskBits; ++bits) {
    for (Field& field : fields_) {
      if (field.format.bits() != bits || IsFirstOrderingField(field)) continue;
      const bool fits = field.max() < static_cast<uint64_t>(values_left);
      const int counted_bits = fits ? bits : kBitsOfWideField;
      if (1 << counted_bits > values_left) continue;
      field.counted_bits = counted_bits;
      field.first_column = column_count_;
      column_count_ += 2 << counted_bits;
      values_left -= 1 << counted_bits;
      counted_mask_ |= uint64_t{field.counted_max()} << field.shift;
    }
  }
}

std::pair<uint64_t, uint64_t> Schema::OrderKeysBetween(int64_t low, int64_t high) const {
  const Field& first = ordering_field(0);
  const uint64_t first_bits = first.max() << first.shift;
  if (options_.order[0] < 0) std::swap(low, high);
  return {OrderKey(first.MaskOf(low) | (order_flips_ & ~first_bits)),
          OrderKey(first.MaskOf(high) | (~order_flips_ & ~first_bits))};
}

uint64_t Schema::TreeKey(const Element& element) const {
  if (options_.order_count != 0) return OrderKey(element.mask);
  const std::string_view start = element.value.substr(0, 8);
  return IntegerValue::Decode(start) << (is_integer() ? 0 : 64 - 8 * start.size());
}

Status Schema::ParseValue(std::string_view data, IntegerValue& integer,
                          std::string_view& value) const {
  if (is_integer()) {
    const std::optional<uint64_t> number = ParseInteger(data);
    if (!number) {
      return BadArgument(fmt::format("value is {}, but this list holds decimal integers up to {}",
                                     Quote(data), UINT64_MAX));
    }
    integer = IntegerValue(*number);
    value = integer.view();
    return {};
  }
  if (data.empty()) return BadArgument("a value has at least 1 byte");
  if (data.size() > options_.valuelen) {
    return {Code::kTooLarge, fmt::format("value has {} bytes, but this list's valuelen is {}",
                                         data.size(), options_.valuelen)};
  }
  value = data;
  return {};
}

Status Schema::ParseMask(std::string_view text, uint64_t now_ms, MaskChange& mask) const {
  mask = MaskChange();
  if (text == "*") return {};
  Splitter slots(text, ':');
  for (size_t i = 0; !slots.done(); ++i) {
    if (i == options_.field_count) return CheckSlotCount("mask", text);
    const std::string_view slot = slots.Next();
    if (slot.empty()) continue;
    int64_t number = 0;
    MEMLINK_TRY(ParseFieldNumber("mask", i, slot, now_ms, number));
    mask.bits |= fields_[i].MaskOf(number);
    mask.given |= fields_[i].max() << fields_[i].shift;
  }
  return {};
}

Status Schema::ParseDeltas(std::string_view text, Deltas& deltas) const {
  deltas = {};
  if (text == "*") return {};
  MEMLINK_TRY(CheckSlotCount("deltas", text));
  Splitter slots(text, ':');
  for (size_t i = 0; !slots.done(); ++i) {
    const std::string_view slot = slots.Next();
    const std::optional<int64_t> delta = slot.empty() ? 0 : ParseDelta(fields_[i].format, slot);
    if (!delta) {
      const bool is_time = fields_[i].format.kind() == FieldFormat::kTime;
      return BadArgument(fmt::format("the delta of field {} is {}, but must be a signed {}", i + 1,
                                     Quote(slot),
                                     is_time ? "span, such as +5m" : "64-bit number, such as -1"));
    }
    deltas[i] = *delta;
  }
  return {};
}

Status Schema::Add(const Deltas& deltas, uint64_t& mask) const {
  for (int i = 0; i < options_.field_count; ++i) {
    const Field& field = fields_[i];
    const int64_t old = field.NumberIn(mask);
    int64_t sum = 0;
    if (__builtin_add_overflow(old, deltas[i], &sum) || sum < field.format.lowest() ||
        sum > field.format.highest()) {
      return {Code::kOutOfRange, fmt::format("field {} is {} and cannot change by {:+}, as {}",
                                             i + 1, old, deltas[i], DescribeRange(field.format))};
    }
    mask ^= field.MaskOf(old) ^ field.MaskOf(sum);
  }
  return {};
}

bool Schema::IsShort(std::string_view pattern) const {
  return options_.field_count > 1 && pattern != "*" &&
         std::ranges::count(pattern, ':') + 1 < options_.field_count;
}

Status Schema::CheckSlotCount(std::string_view what, std::string_view text) const {
  const auto slots = std::count(text.begin(), text.end(), ':') + 1;
  if (slots <= options_.field_count) return {};
  if (options_.field_count == 0) {
    return BadArgument(
        fmt::format("{} is {}, but this list has no fields; use *", what, Quote(text)));
  }
  return BadArgument(fmt::format("{} {} has {} slots, but maskformat {} has only {}", what,
                                 Quote(text), slots, FormatMaskFormat(options_),
                                 options_.field_count));
}

Status Schema::ParseFieldNumber(std::string_view what, size_t field, std::string_view text,
                                uint64_t now_ms, int64_t& number) const {
  const FieldFormat format = fields_[field].format;
  const std::optional<int64_t> parsed = ParseField(format, text, now_ms);
  if (!parsed) {
    return BadArgument(fmt::format("{} field {} is {}, but {}", what, field + 1,
                                   ParseInteger(text) ? std::string(text) : Quote(text),
                                   DescribeRange(format)));
  }
  number = *parsed;
  return {};
}

}  // namespace memlink
