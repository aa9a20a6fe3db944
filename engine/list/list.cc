// One list, with the meaning that the protocol gives to each operation.
#include "engine/list/list.h"

#include <fmt/format.h>

#include <algorithm>
#include <unordered_map>
#include <vector>

#include "base/on_exit.h"
#include "base/text.h"
#include "engine/list/walk.h"

namespace memlink {
namespace {

std::string Show(const Schema& schema, std::string_view value) {
  return schema.is_integer() ? fmt::to_string(IntegerValue::Decode(value)) : Quote(value);
}

Status Duplicate(const Schema& schema, std::string_view value) {
  return {Code::kExists,
          fmt::format("value {} would be in this unique list twice", Show(schema, value))};
}

}  // namespace

Status List::Insert(std::span<const Element> rows, uint64_t position, Budget& budget,
                    Commit commit) {
  if (sequence_.size() + rows.size() > kMaxListElements && schema().options().max == 0) {
    return {Code::kTooLarge, fmt::format("a list holds at most {} elements", kMaxListElements)};
  }
  const ListOptions& options = schema().options();
  MEMLINK_TRY(InsertIf(rows, position, options.unique, budget, [&]() -> Status {
    // Only now, so that an insert that is repeated learns that it has taken effect.
    if (!options.refuses_when_full() || sequence_.size() <= options.max || rows.empty())
      return commit();
    return {Code::kFull, fmt::format("the list has {} elements, and with drop=none its max of {} "
                                     "leaves no room for {} more",
                                     sequence_.size() - rows.size(), options.max, rows.size())};
  }));
  DropSurplus();
  return {};
}

Status List::InsertIf(std::span<const Element> rows, uint64_t position, bool must_be_new,
                      Budget& budget, Commit commit) {
  MEMLINK_TRY(SpendOnChanges(rows.size(), budget));
  // Inserting can fail and erasing cannot, so the rows go in first, and come out again on failure.
  size_t uncommitted = 0;
  Place last;
  const OnExit roll_back([&] {
    for (const Element& row : rows.first(uncommitted)) {
      if (schema().is_ordered()) last = sequence_.Seek(row);
      // The rows that have a due time are the last with it.
      if (schema().ties_by_arrival()) last = sequence_.Previous(last);
      const Place place = std::exchange(last, sequence_.Previous(last));
      sequence_.Erase(place);
    }
  });
  MEMLINK_TRY(InsertRows(rows, position, must_be_new, budget, uncommitted, last));
  MEMLINK_TRY(commit());
  uncommitted = 0;
  return {};
}

Status List::SpendOnChanges(uint64_t count, Budget& budget) const {
  const bool looks_up = sequence_.has_index() || schema().is_ordered();
  int64_t each = looks_up ? Budget::kIndexChange : Budget::kElementChange;
  if (count > 1 && schema().options().has_long_values()) {
    const Usage usage = sequence_.usage();
    each += usage.used_bytes / (usage.visible + usage.tagged + 1) / Budget::kValueBytesCopied;
  }
  return budget.Spend(static_cast<int64_t>(count) * each) ? Status() : Status(Code::kSlow);
}

Status List::FindDuplicates(std::span<const Element> rows, Budget& budget,
                            FunctionRef<void(size_t row)> found) const {
  const bool one_by_one = FindsValuesQuickly();
  if (!one_by_one && sequence_.NeedsIndex(budget)) return Status(Code::kNeedsIndex);
  std::unordered_map<std::string_view, size_t> first_rows(2 * rows.size());
  for (size_t row = 0; row < rows.size(); ++row) {
    Place place;
    if (!first_rows.emplace(rows[row].value, row).second ||
        (one_by_one && sequence_.Find(rows[row].value, budget, place) == Code::kOk)) {
      found(row);
    }
  }
  if (one_by_one) return {};
  const Filter all(Selection::kAll);
  Status status;
  MEMLINK_TRY(Walk(sequence_, all, /*backwards=*/false, std::nullopt, budget)
                  .ForEachBlock(0, [&](BlockId, const Block& block, const Block::Bitmap&, int) {
                    if (!budget.Spend(block.count() / Budget::kRowsRead))
                      status = Status(Code::kSlow);
                    for (int i = 0; i < block.count() && status.ok(); ++i) {
                      IntegerValue integer;
                      const auto row = first_rows.find(block.value(i, integer));
                      if (row != first_rows.end()) found(row->second);
                    }
                    return status.ok();
                  }));
  return status;
}

Status List::LeaveOutDuplicates(std::span<const Element> rows, Budget& budget,
                                std::vector<Element>& rest) const {
  MEMLINK_TRY(SpendOnChanges(rows.size(), budget));
  rest.assign(rows.begin(), rows.end());
  MEMLINK_TRY(FindDuplicates(rows, budget, [&](size_t row) { rest[row].value = {}; }));
  std::erase_if(rest, [](const Element& row) { return row.value.empty(); });
  return {};
}

Status List::InsertRows(std::span<const Element> rows, uint64_t position, bool must_be_new,
                        Budget& budget, size_t& inserted, Place& last) {
  const ListOptions& options = schema().options();
  // Without an index, each row's own search would be a scan.
  const bool checks_at_once = must_be_new && rows.size() > 1 && !FindsValuesQuickly();
  if (checks_at_once) {
    // The error names the first such row, as it does with an index.
    size_t first = rows.size();
    MEMLINK_TRY(FindDuplicates(rows, budget, [&](size_t row) { first = std::min(first, row); }));
    if (first != rows.size()) return Duplicate(schema(), rows[first].value);
  }
  if (!rows.empty()) sequence_.PrefetchFor(rows[0].value);
  Place gap = options.is_ordered() ? Place() : GapAt(position);
  for (const Element& row : rows) {
    if (must_be_new && !checks_at_once) {
      Place found;
      const Code code = sequence_.Find(row.value, budget, found);
      if (code == Code::kOk) return Duplicate(schema(), row.value);
      if (code != Code::kNoValue) return Status(code);
      if (options.sorted) gap = found;
    }
    if (options.order_count != 0) gap = sequence_.Seek(row);
    const auto rows_to_come = static_cast<int>(rows.size() - inserted - 1);
    last = sequence_.Insert(gap, row, inserted == 0 ? nullptr : &last, rows_to_come);
    gap = {last.block, last.index + 1};
    if (++inserted % 128 == 0) GiveWay();
  }
  return {};
}

uint64_t List::SurplusUnder(const ListOptions& options) const {
  if (options.max == 0 || options.drop == Drop::kNone) return 0;
  return sequence_.size() - std::min(sequence_.size(), options.max);
}

void List::DropSurplus() {
  const ListOptions& options = schema().options();
  for (uint64_t left = SurplusUnder(options); left != 0; --left)
    sequence_.Erase(sequence_.Outermost(options.drop == Drop::kTail));
}

Status List::Overwrite(std::string_view value, MaskChange change, uint64_t position, Budget& budget,
                       Commit commit) {
  Place place;
  MEMLINK_TRY(Status(sequence_.Find(value, budget, place)));
  return Change(place, {value, change.AppliedTo(MaskAt(place))}, position, budget, commit);
}

Status List::Remove(std::string_view value, Budget& budget, Commit commit,
                    const Filter* condition) {
  Place place;
  MEMLINK_TRY(Find(value, budget, place, condition));
  MEMLINK_TRY(commit());
  sequence_.Erase(place);
  return {};
}

Status List::Locate(std::string_view value, Budget& budget, const Filter* condition,
                    uint64_t& rank) const {
  Place place;
  MEMLINK_TRY(Find(value, budget, place, condition));
  rank = sequence_.ElementsBefore(place);
  return {};
}

Status List::RemoveAt(uint64_t rank, Commit commit, const Filter* condition) {
  if (rank >= sequence_.size()) return {Code::kNoValue, "the list has no element of that rank"};
  const Place place = sequence_.GapAfter(rank);
  if (condition != nullptr && !condition->Passes(MaskAt(place)))
    return {Code::kNoMatch, "the element of that rank does not pass if="};
  MEMLINK_TRY(commit());
  sequence_.Erase(place);
  return {};
}

Status List::Move(std::string_view value, uint64_t position, Budget& budget, Commit commit,
                  const Filter* condition) {
  if (schema().is_ordered()) {
    return BadArgument(fmt::format("{} list keeps its own order, so update cannot move an element",
                                   schema().options().sorted ? "a sorted" : "an ordered"));
  }
  Place place;
  MEMLINK_TRY(Find(value, budget, place, condition));
  return Change(place, {value, MaskAt(place)}, position, budget, commit);
}

Status List::ChangeMask(std::string_view value, MaskChange change, Budget& budget, Commit commit,
                        const Filter* condition) {
  Place place;
  MEMLINK_TRY(Find(value, budget, place, condition));
  return Change(place, {value, change.AppliedTo(MaskAt(place))}, std::nullopt, budget, commit);
}

Status List::Adjust(std::string_view value, const Deltas& deltas, ReplySink& sink, Budget& budget,
                    Commit commit, const Filter* condition) {
  Place place;
  MEMLINK_TRY(Find(value, budget, place, condition));
  Element changed{value, MaskAt(place)};
  MEMLINK_TRY(schema().Add(deltas, changed.mask));
  sink.AddRows(schema().options(), {&changed, 1});
  return Change(place, changed, std::nullopt, budget, commit);
}

Status List::Change(Place source, const Element& changed, std::optional<uint64_t> position,
                    Budget& budget, Commit commit) {
  Place gap = source;
  if (schema().is_ordered()) {
    if (schema().OrderKey(changed.mask) != schema().OrderKey(MaskAt(source)))
      gap = sequence_.Seek(changed);
  } else if (position) {
    if (sequence_.tree() != nullptr) sequence_.tree()->PrefetchCounts(source.block, changed.mask);
    // `position` counts without the element, which is still in the list.
    if ((changed.mask & kTagBit) == 0 && *position != 0 && *position <= sequence_.visible()) {
      const Filter visible(Selection::kVisible);
      uint64_t before = 0;
      MEMLINK_TRY(Walk(sequence_, visible, /*backwards=*/true, source, budget).Count(before));
      if (before < *position) ++*position;
    }
    gap = GapAt(*position);
  }
  if (gap.block == source.block && sequence_.block(gap.block).CanHold(changed.mask)) {
    MEMLINK_TRY(commit());
    sequence_.ChangeInBlock(source, gap.index, changed);
    return {};
  }
  Place surplus = sequence_.Insert(gap, changed, &source);
  const OnExit erase([&] { sequence_.Erase(surplus); });
  MEMLINK_TRY(commit());
  surplus = source;
  return {};
}

Status List::Pop(bool from_tail, uint64_t count, ReplySink& sink, Budget& budget, Commit commit,
                 Selection selection) {
  const bool takes_all = selection == Selection::kAll;
  count = std::min(count, takes_all ? sequence_.size() : sequence_.visible());
  if (count == 0) return {};
  MEMLINK_TRY(SpendOnChanges(count, budget));
  MEMLINK_TRY(Range(Filter(selection), from_tail, 0, count, sink, budget));
  MEMLINK_TRY(commit());
  for (; count != 0; --count) {
    sequence_.Erase(takes_all ? sequence_.Outermost(from_tail)
                              : sequence_.FindVisible(from_tail ? sequence_.visible() - 1 : 0));
  }
  return {};
}

Status List::RemoveAll(const Filter& filter, uint64_t& removed, Budget& budget, Commit commit) {
  removed = 0;
  std::vector<BlockId> blocks;
  MEMLINK_TRY(Walk(sequence_, filter, /*backwards=*/false, std::nullopt, budget)
                  .ForEachBlock(0, [&](BlockId id, const Block&, const Block::Bitmap&, int passed) {
                    blocks.push_back(id);
                    removed += passed;
                    return budget.Spend(Budget::kBlockChange + passed * Budget::kElementChange / 2);
                  }));
  if (!budget.Spend(0)) return Status(Code::kSlow);
  if (removed == 0) return {};
  MEMLINK_TRY(commit());
  // Indexing the rest anew, if it is ever needed, is then less work, and comes in slices.
  if (removed > sequence_.size() / 2) sequence_.DropIndex();
  for (const BlockId id : blocks) {
    Block::Bitmap bitmap;
    sequence_.block(id).Match(filter, bitmap);
    sequence_.Erase(id, bitmap);
    GiveWay();
  }
  return {};
}

Status List::Get(std::string_view value, Budget& budget, Element& element) const {
  Place place;
  MEMLINK_TRY(Find(value, budget, place));
  element = {value, MaskAt(place)};
  return {};
}

Status List::Range(const Filter& filter, bool backwards, uint64_t from, uint64_t count,
                   ReplySink& sink, Budget& budget) const {
  if (from >= sequence_.size()) return {};
  return Walk(sequence_, filter, backwards, std::nullopt, budget).Page(from, count, sink);
}

Status List::Next(std::string_view value, const Filter& filter, bool backwards, uint64_t count,
                  ReplySink& sink, Budget& budget) const {
  Place gap;
  MEMLINK_TRY(FindGapBeside(value, !backwards, budget, gap));
  return Walk(sequence_, filter, backwards, gap, budget).Page(0, count, sink);
}

Status List::Count(const Filter& filter, uint64_t& count, Budget& budget) const {
  return Walk(sequence_, filter, /*backwards=*/false, std::nullopt, budget).Count(count);
}

Status List::Rank(std::string_view value, const Filter& filter, bool backwards, uint64_t& rank,
                  Budget& budget) const {
  Place gap;
  MEMLINK_TRY(FindGapBeside(value, backwards, budget, gap));
  return Walk(sequence_, filter, !backwards, gap, budget).Count(rank);
}

Status List::Find(std::string_view value, Budget& budget, Place& place,
                  const Filter* condition) const {
  const Code code = sequence_.Find(value, budget, place, condition);
  if (code == Code::kNoMatch) {
    return {code, fmt::format("value {} is in the list, but with no mask that passes if=",
                              Show(schema(), value))};
  }
  if (code != Code::kNoValue) return Status(code);
  return {code, fmt::format("value {} is not in the list", Show(schema(), value))};
}

Status List::FindGapBeside(std::string_view value, bool after, Budget& budget, Place& gap) const {
  bool found = true;
  if (schema().options().sorted) {
    found = sequence_.Find(value, budget, gap) == Code::kOk;
  } else {
    MEMLINK_TRY(Find(value, budget, gap));
  }
  if (found && after) ++gap.index;
  return {};
}

Place List::GapAt(uint64_t position) const {
  if (position == 0 || position > sequence_.visible()) return sequence_.End(position != 0);
  Place gap = sequence_.FindVisible(position - 1);
  ++gap.index;
  return gap;
}

}  // namespace memlink
