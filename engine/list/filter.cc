// Compiles a filter's text.
#include "engine/list/filter.h"

#include <fmt/format.h>

#include <algorithm>

#include "base/text.h"
#include "wire/fields.h"

namespace memlink {
namespace {

using Interval = Filter::Interval;

// Reads one slot of a filter. Its intervals count from the field's lowest number.
class SlotParser {
 public:
  SlotParser(const Schema& schema, size_t field, uint64_t now_ms)
      : schema_(schema), field_(field), format_(schema.fields()[field].format), now_ms_(now_ms) {}

  // A number or a range.
  Status ParsePart(std::string_view part, Interval& interval) const {
    int64_t low = format_.lowest();
    int64_t high = format_.highest();
    if (const std::optional<int64_t> only = ParseField(format_, part, now_ms_)) {
      low = high = *only;
    } else if (const size_t dots = part.find("..");
               dots != std::string_view::npos && part != "..") {
      if (dots != 0) MEMLINK_TRY(ParseNumber(part.substr(0, dots), low));
      if (dots + 2 != part.size()) MEMLINK_TRY(ParseNumber(part.substr(dots + 2), high));
    } else {
      const size_t dash = DashBetweenNumbers(part);
      MEMLINK_TRY(ParseNumber(part.substr(0, dash), low));
      MEMLINK_TRY(ParseNumber(part.substr(dash + 1), high));
    }
    if (low > high) {
      return BadArgument(fmt::format("filter field {} has the range {}; put the lower number first",
                                     field_ + 1, part));
    }
    interval = {format_.Encode(low - format_.lowest()), format_.Encode(high - format_.lowest())};
    return {};
  }

  // Leaves the numbers that pass as ascending intervals with gaps between them.
  Status ParseList(std::string_view text, std::vector<Interval>& intervals) const {
    const bool negated = text[0] == '!';
    std::vector<Interval> listed;
    for (Splitter parts(text.substr(negated ? 1 : 0), ','); !parts.done();)
      MEMLINK_TRY(ParsePart(parts.Next(), listed.emplace_back()));
    std::sort(listed.begin(), listed.end(), [](auto& a, auto& b) { return a.low < b.low; });

    uint64_t uncovered = 0;  // The first number past all intervals so far.
    for (const Interval& interval : listed) {
      if (negated) {
        if (interval.low > uncovered) intervals.push_back({uncovered, interval.low - 1});
      } else if (intervals.empty() || interval.low > uncovered) {
        intervals.push_back(interval);
      } else {
        intervals.back().high = std::max(intervals.back().high, interval.high);
      }
      uncovered = std::max(uncovered, interval.high + 1);
    }
    if (negated && uncovered <= format_.ones()) intervals.push_back({uncovered, format_.ones()});
    return {};
  }

 private:
  Status ParseNumber(std::string_view text, int64_t& number) const {
    return schema_.ParseFieldNumber("filter", field_, text, now_ms_, number);
  }

  // A sign is a dash too, and so is the one in now-1d.
  size_t DashBetweenNumbers(std::string_view part) const {
    const size_t first = part.find('-', 1);
    if (first == std::string_view::npos || !ValueAfter("now", part)) return first;
    const size_t second = part.find('-', first + 1);
    return ParseField(format_, part.substr(0, second), now_ms_) ? second : first;
  }

  const Schema& schema_;
  const size_t field_;
  const FieldFormat format_;
  const uint64_t now_ms_;
};

// Calls `visit` with the runs of bit patterns that an interval's numbers have. There are two if the
// numbers have both signs.
template <typename Visit>
void ForEachRunOfPatterns(FieldFormat format, Interval interval, Visit visit) {
  const uint64_t zero = format.Encode(format.lowest());
  if (interval.low < zero && interval.high >= zero) {
    visit(Interval{interval.low ^ zero, format.ones()});
    interval.low = zero;
  }
  visit(Interval{interval.low ^ zero, interval.high ^ zero});
}

}  // namespace

Filter::Filter(Selection selection)
    : care_(selection == Selection::kAll ? 0 : kTagBit),
      want_(selection == Selection::kTagged ? kTagBit : 0),
      selection_(selection) {
  bounds_[0] = {.first_column = 0, .values = 1};
}

Status Filter::Parse(const Schema& schema, std::string_view text, uint64_t now_ms) {
  if (text == "*") return {};
  MEMLINK_TRY(schema.CheckSlotCount("filter", text));
  Splitter slots(text, ':');
  for (size_t i = 0; !slots.done(); ++i) {
    const std::string_view slot = slots.Next();
    if (slot.empty()) continue;
    const SlotParser parser(schema, i, now_ms);
    // One number or range, the usual case, needs no list.
    if (slot[0] != '!' && slot.find(',') == std::string_view::npos) {
      Interval only{};
      MEMLINK_TRY(parser.ParsePart(slot, only));
      AddSlot(schema, schema.fields()[i], {&only, 1});
      continue;
    }
    std::vector<Interval> intervals;
    MEMLINK_TRY(parser.ParseList(slot, intervals));
    AddSlot(schema, schema.fields()[i], intervals);
  }
  return {};
}

void Filter::AddSlot(const Schema& schema, const Schema::Field& field,
                     std::span<const Interval> intervals) {
  const uint64_t field_mask = field.max() << field.shift;
  const auto number_at = [&](uint64_t offset) {
    return static_cast<int64_t>(offset) + field.format.lowest();
  };
  const bool single = intervals.size() == 1;
  if (single && intervals[0].high - intervals[0].low == field.max()) return;
  if (schema.IsFirstOrderingField(field)) {
    ordering_schema_ = &schema;
    for (const Interval& interval : intervals) {
      const auto [low, high] =
          schema.OrderKeysBetween(number_at(interval.low), number_at(interval.high));
      order_keys_.push_back({low, high});
    }
    return;
  }
  if (single && intervals[0].low == intervals[0].high) {
    care_ |= field_mask;
    want_ |= field.MaskOf(number_at(intervals[0].low));
  } else if (intervals.empty()) {
    want_ |= field_mask;  // Wanted but not cared for, so nothing passes.
  } else {
    for (const Interval& interval : intervals) {
      ForEachRunOfPatterns(field.format, interval, [&](Interval run) {
        ranges_.push_back(
            {field_mask, run.low << field.shift, (run.high - run.low) << field.shift, false});
      });
    }
    ranges_.back().ends_slot = true;
  }
  is_counted_ = ++tested_fields_ == 1 && field.counted_bits == field.format.bits();
  if (field.counted_bits != 0) AddBound(field, intervals);
}

void Filter::AddBound(const Schema::Field& field, std::span<const Interval> intervals) {
  uint64_t values = 0;
  for (const Interval& interval : intervals) {
    const uint64_t last = std::min(interval.high, interval.low + field.counted_max());
    for (uint64_t offset = interval.low; offset <= last; ++offset) {
      values |= uint64_t{1} << ((offset + field.format.lowest()) & field.counted_max());
    }
  }
  // A field's bound is never above the selection's, which it therefore replaces.
  if (bounds_[0].first_column == 0) bound_count_ = 0;
  bounds_[bound_count_++] = {field.first_column, values};
}

bool Filter::Passes(uint64_t mask) const {
  if ((mask & care_) != want_) return false;
  bool slot_holds = false;
  for (const Range& range : ranges_) {
    slot_holds = slot_holds || (mask & range.field) - range.low <= range.extent;
    if (range.ends_slot && !std::exchange(slot_holds, false)) return false;
  }
  return !tests_order() || std::ranges::any_of(order_keys_, [key = OrderKey(mask)](Interval keys) {
    return keys.low <= key && key <= keys.high;
  });
}

}  // namespace memlink
