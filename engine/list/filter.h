// A filter compiled for one schema: tests for SIMD to run, and the tree columns that count it.
#pragma once

#include <array>
#include <bit>
#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

#include "engine/list/schema.h"

namespace memlink {

class Filter {
 public:
  // Holds if (mask & field) - low <= extent. All three are shifted as the field is.
  struct Range {
    uint64_t field;
    uint64_t low;
    uint64_t extent;
    bool ends_slot;  // A slot holds if any of its ranges does.
  };

  // Columns whose sum is at least the number of elements that pass: `values` has bit v set for the
  // pair at first_column + 2v, of which the selection picks one or both.
  struct Bound {
    int first_column;
    uint64_t values;
  };

  // Both ends are in it.
  struct Interval {
    uint64_t low;
    uint64_t high;
  };

  // Passes every element of the selection.
  explicit Filter(Selection selection);
  // Narrows the filter by the protocol's text. Call it once. The schema must outlive the filter.
  Status Parse(const Schema& schema, std::string_view text, uint64_t now_ms);

  // The scalar definition, against which the SIMD code is tested.
  bool Passes(uint64_t mask) const;

  // What a scan tests: (mask & care) == want, and every slot in ranges() holds.
  uint64_t care() const { return care_; }
  uint64_t want() const { return want_; }
  std::span<const Range> ranges() const { return ranges_; }

  Selection selection() const { return selection_; }
  bool scans_fields() const { return tested_fields_ != 0; }
  bool tests_fields() const { return scans_fields() || tests_order(); }
  // Whether it tests the first ordering field. Only elements whose OrderKey is in one of
  // order_keys() then pass. The scan and the bounds leave that test out.
  bool tests_order() const { return ordering_schema_ != nullptr; }
  uint64_t OrderKey(uint64_t mask) const { return ordering_schema_->OrderKey(mask); }
  std::span<const Interval> order_keys() const { return order_keys_; }
  // Never empty.
  std::span<const Bound> bounds() const { return {bounds_.data(), bound_count_}; }
  // The column that is the one bound, or -1.
  int only_column() const {
    const Bound& only = bounds_[0];
    if (bound_count_ != 1 || !std::has_single_bit(only.values) || selection_ == Selection::kAll)
      return -1;
    return only.first_column + 2 * std::countr_zero(only.values) +
           (selection_ == Selection::kTagged ? 1 : 0);
  }
  // Whether the one bound equals the number of elements that pass.
  bool is_counted() const { return is_counted_; }

 private:
  // Here an interval counts from the field's lowest number.
  void AddSlot(const Schema& schema, const Schema::Field& field,
               std::span<const Interval> intervals);
  void AddBound(const Schema::Field& field, std::span<const Interval> intervals);

  uint64_t care_;
  uint64_t want_;
  std::vector<Range> ranges_;
  std::vector<Interval> order_keys_;
  std::array<Bound, kMaxFields + 1> bounds_;
  size_t bound_count_ = 1;
  int tested_fields_ = 0;
  Selection selection_;
  bool is_counted_ = true;
  const Schema* ordering_schema_ = nullptr;
};

}  // namespace memlink
