// What the tests of one list share: options from text, a row collector, and random filters.
#pragma once

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <string>
#include <vector>

#include "base/check.h"
#include "engine/list/list.h"
#include "tests/support/random.h"
#include "wire/command_parser.h"

namespace memlink {

// From the words of `create` that follow the key.
inline ListOptions OptionsOf(std::string_view text) {
  std::vector<std::string_view> words = {"key"};
  for (Splitter parts(text, ' '); !parts.done();) words.push_back(parts.Next());
  Command command;
  MEMLINK_CHECK(ParseCommand(SpecOf(Op::kCreate), words, command).ok());
  return command.options;
}

using Row = std::pair<std::string, uint64_t>;

struct RowCollector final : ReplySink {
  void Clear() override { rows.clear(); }
  void AddRows(const ListOptions& /*options*/, std::span<const Element> more) override {
    for (const Element& element : more) rows.emplace_back(element.value, element.mask);
  }
  // It takes every other one, so that both ways are tested.
  bool AddRun(const ListOptions& options, const ElementRun& run) override {
    if (run.count % 2 != 0) return false;
    if (options.valuelen == 0) {
      for (const IntegerElement& row : std::span(run.integers, run.count))
        rows.emplace_back(IntegerValue(row.number).view(), row.mask);
      return true;
    }
    for (ptrdiff_t i = 0; std::abs(i) != static_cast<ptrdiff_t>(run.count); i += run.step) {
      rows.emplace_back(std::string(run.values + i * static_cast<ptrdiff_t>(run.width), run.width),
                        run.masks[i]);
    }
    return true;
  }
  void AddMergedRow(uint64_t /*place*/, const ListOptions& /*options*/,
                    const Element& /*row*/) override {}
  void AddLine(std::string_view /*line*/) override {}

  std::vector<Row> rows;
};

inline std::vector<Row> RowsOf(const List& list) {
  RowCollector all;
  Budget budget;
  MEMLINK_CHECK(list.Range(Filter(Selection::kAll), false, 0, UINT64_MAX, all, budget).ok());
  return all.rows;
}

// Mostly the smallest and the largest numbers, so that filters and masks meet.
inline uint64_t RandomFieldValue(Random& random, const Schema::Field& field) {
  const uint64_t near = random.Below(4) & field.max();
  return random.OneIn(8)   ? random.Next() >> random.Below(64) & field.max()
         : random.OneIn(3) ? field.max() - near
                           : near;
}

inline uint64_t RandomMask(Random& random, const Schema& schema) {
  uint64_t mask = 0;
  for (const Schema::Field& field : schema.fields())
    mask |= RandomFieldValue(random, field) << field.shift;
  return mask;
}

// Worked out without the code under test.
inline int64_t NumberOf(const Schema::Field& field, uint64_t pattern) {
  const bool negative = field.format.kind() == FieldFormat::kSigned && pattern > field.max() / 2;
  return static_cast<int64_t>(negative ? pattern - field.max() - 1 : pattern);
}

// A filter's text, and its meaning worked out without the code under test.
class RandomFilter {
 public:
  RandomFilter(Random& random, const Schema& schema, Selection selection)
      : selection_(selection), filter_(selection) {
    std::vector<std::string> texts;
    for (const Schema::Field& field : schema.fields()) {
      std::string& text = texts.emplace_back();
      if (random.Below(schema.fields().size() + 1) >= 2 || random.OneIn(4)) continue;
      Slot& slot = slots_.emplace_back(Slot{field, random.OneIn(3), {}});
      text = slot.negated ? "!" : "";
      do {
        const int64_t a = NumberOf(field, RandomFieldValue(random, field));
        const int64_t b = random.OneIn(2) ? a : NumberOf(field, RandomFieldValue(random, field));
        text += slot.ranges.empty() ? "" : ",";
        text += a == b ? fmt::to_string(a)
                       : fmt::format("{}{}{}", std::min(a, b), random.OneIn(2) ? "-" : "..",
                                     std::max(a, b));
        slot.ranges.emplace_back(std::min(a, b), std::max(a, b));
      } while (random.OneIn(3));
    }
    text_ = slots_.empty() ? "*" : fmt::to_string(fmt::join(texts, ":"));
    MEMLINK_CHECK(filter_.Parse(schema, text_, 0).ok());
  }

  const std::string& text() const { return text_; }
  const Filter& filter() const { return filter_; }

  bool Passes(uint64_t mask) const {
    if (selection_ != Selection::kAll && (mask & 1) != (selection_ == Selection::kTagged ? 1 : 0))
      return false;
    for (const Slot& slot : slots_) {
      const int64_t number = NumberOf(slot.field, mask >> slot.field.shift & slot.field.max());
      bool listed = false;
      for (const auto& [low, high] : slot.ranges)
        listed = listed || (low <= number && number <= high);
      if (listed == slot.negated) return false;
    }
    return true;
  }

 private:
  struct Slot {
    Schema::Field field;
    bool negated;
    std::vector<std::pair<int64_t, int64_t>> ranges;
  };

  Selection selection_;
  std::vector<Slot> slots_;
  std::string text_;
  Filter filter_;
};

}  // namespace memlink
