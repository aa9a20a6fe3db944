// A page of several ordered lists. A heap holds the next element of each.
#include "engine/list/merge.h"

#include <fmt/format.h>

#include <algorithm>
#include <map>

#include "base/hash.h"
#include "base/text.h"
#include "engine/list/walk.h"
#include "wire/command_parser.h"
#include "wire/merge_cursor.h"

namespace memlink {
namespace {

// One list's next element.
struct Head {
  uint64_t order_key;
  uint64_t mask;
  std::string_view bytes;  // Empty in an integer list, so that a copy refers to its own `integer`.
  IntegerValue integer;
  uint64_t list_place;  // Among the command's keys.
  const Sequence* sequence;
  const Filter* filter;
  Place place;

  std::string_view value() const { return bytes.empty() ? integer.view() : bytes; }
};

class Merger {
 public:
  // `schema` is that of any of the lists.
  Merger(const Command& command, const Schema& schema, Budget& budget)
      : command_(command), schema_(schema), backwards_(command.from_tail), budget_(budget) {}

  Status SetCursor(MergeCursor cursor, std::span<const List* const> lists) {
    const std::optional<uint64_t> integer = ParseInteger(cursor.value);
    bool fits = std::ssize(cursor.numbers) == schema_.options().order_count &&
                (!schema_.is_integer() || (integer && !cursor.checksum));
    uint64_t mask = 0;
    for (int rank = 0; fits && rank < schema_.options().order_count; ++rank) {
      const Schema::Field& field = schema_.ordering_field(rank);
      mask |= field.MaskOf(cursor.numbers[rank]);
      fits = field.NumberIn(mask) == cursor.numbers[rank];
    }
    if (!fits) return BadArgument("the cursor is from a merge of another kind of list; start at 0");
    start_value_ = schema_.is_integer() ? std::string(IntegerValue(integer.value_or(0)).view())
                                        : std::move(cursor.value);
    start_ = Element{start_value_, mask};
    first_unshown_place_ = command_.skips_duplicates ? UINT64_MAX : cursor.place;
    return cursor.checksum ? CompleteStart(*start_, *cursor.checksum, lists) : Status();
  }

  Status AddLists(std::span<const List* const> lists, uint64_t now_ms) {
    heap_.reserve(lists.size());
    for (const List* list : lists) {
      if (list != nullptr) list->sequence().PrefetchEnd(backwards_);
    }
    for (size_t place = 0; place < lists.size(); ++place) {
      if (lists[place] == nullptr) continue;
      const Sequence& sequence = lists[place]->sequence();
      const auto [filter, is_new] = filters_.try_emplace(&sequence.schema(), command_.selection);
      if (is_new) {
        MEMLINK_TRY(Spend(std::ssize(command_.filter)));
        MEMLINK_TRY(filter->second.Parse(sequence.schema(), command_.filter, now_ms));
      }
      if (sequence.size() == 0) continue;
      Head& head =
          heap_.emplace_back(Head{0, 0, {}, IntegerValue(), place, &sequence, &filter->second, {}});
      bool found = false;
      MEMLINK_TRY(FindFrom(FirstGap(sequence, place), head, found));
      if (!found) heap_.pop_back();
    }
    std::make_heap(heap_.begin(), heap_.end(), IsLater{*this});
    return {};
  }

  Status Answer(ReplySink& sink) {
    std::vector<Head> page;
    page.reserve(std::min<uint64_t>(command_.count, 128));
    while (!heap_.empty()) {
      const Head& next = heap_.front();
      const bool repeats = command_.skips_duplicates && !page.empty() &&
                           next.order_key == page.back().order_key &&
                           next.value() == page.back().value();
      if (!repeats && page.size() == command_.count) break;
      if (!repeats) page.push_back(next);
      MEMLINK_TRY(Advance());
    }
    if (heap_.empty() || page.empty()) {
      sink.AddLine(heap_.empty() ? kFirstMergeCursor : MergeCursorOf(command_));
    } else {
      sink.AddLine(CursorAfter(page.back()).ToString());
    }
    for (const Head& row : page) {
      const ListOptions& options = row.sequence->schema().options();
      sink.AddMergedRow(row.list_place, options, {row.value(), row.mask});
      if (!options.has_long_values()) continue;
      MEMLINK_TRY(SpendOn(row.value()));
      MEMLINK_TRY(CheckReplySize(sink));
    }
    return {};
  }

 private:
  struct IsLater {
    bool operator()(const Head& a, const Head& b) const {
      if (a.order_key != b.order_key) return (a.order_key > b.order_key) != merger.backwards_;
      if (a.value() == b.value()) return a.list_place > b.list_place;
      return merger.schema_.Less(b.value(), a.value()) != merger.backwards_;
    }
    const Merger& merger;
  };

  Status Spend(int64_t units) { return budget_.Spend(units) ? Status() : Status(Code::kSlow); }

  Status SpendOn(std::string_view value) {
    return Spend(1 + std::ssize(value) / Budget::kValueBytesCopied);
  }

  // Finds the long value that a cursor has abridged. If that has gone, the page starts with all
  // that tie with it as far as the cursor tells, so that none is skipped.
  Status CompleteStart(Element start, uint64_t checksum, std::span<const List* const> lists) {
    for (const List* list : lists) {
      if (list == nullptr) continue;
      const Sequence& sequence = list->sequence();
      for (uint64_t rank = sequence.ElementsBefore(sequence.Seek(start)); rank < sequence.size();
           ++rank) {
        IntegerValue unused;
        const Element tie = sequence.At(sequence.GapAfter(rank), unused);
        if (!tie.value.starts_with(start.value) ||
            schema_.OrderKey(tie.mask) != schema_.OrderKey(start.mask)) {
          break;
        }
        MEMLINK_TRY(SpendOn(tie.value));
        if (Checksum(tie.value) != checksum) continue;
        start_ = tie;
        return {};
      }
    }
    // Each long tie lies beyond this start.
    if (backwards_) start_value_.resize(kMaxValueBytes + 1, '\xff');
    start_ = Element{start_value_, start.mask};
    first_unshown_place_ = UINT64_MAX;
    return {};
  }

  Place FirstGap(const Sequence& sequence, uint64_t list_place) const {
    if (!start_) return sequence.End(backwards_);
    Place gap = sequence.Seek(*start_);
    const bool is_shown = list_place < first_unshown_place_;
    if (sequence.Holds(gap, *start_) && is_shown != backwards_) ++gap.index;
    return gap;
  }

  // Puts the next element of the heap's first list in the place of its present one.
  Status Advance() {
    std::pop_heap(heap_.begin(), heap_.end(), IsLater{*this});
    Head& head = heap_.back();
    bool found = false;
    MEMLINK_TRY(FindFrom({head.place.block, head.place.index + (backwards_ ? 0 : 1)}, head, found));
    found ? std::push_heap(heap_.begin(), heap_.end(), IsLater{*this}) : heap_.pop_back();
    return {};
  }

  // Sets the head to the first element beyond a gap that passes.
  Status FindFrom(Place gap, Head& head, bool& found) {
    MEMLINK_TRY(Spend(Budget::kElementChange));
    const Block* block = &head.sequence->block(gap.block);
    head.place = {gap.block, gap.index - (backwards_ ? 1 : 0)};
    // It is nearly always the very next.
    found = head.place.index >= 0 && head.place.index < block->count() &&
            head.filter->Passes(block->mask(head.place.index));
    if (!found) {
      MEMLINK_TRY(
          Walk(*head.sequence, *head.filter, backwards_, gap, budget_).First(head.place, found));
      if (!found) return {};
      block = &head.sequence->block(head.place.block);
    }
    const std::string_view value = block->value(head.place.index, head.integer);
    if (!schema_.is_integer()) head.bytes = value;
    head.mask = block->mask(head.place.index);
    head.order_key = schema_.OrderKey(head.mask);
    return {};
  }

  MergeCursor CursorAfter(const Head& row) const {
    const std::string_view value = row.value();
    MergeCursor cursor{
        row.list_place + 1,
        schema_.is_integer() ? fmt::to_string(IntegerValue::Decode(value)) : std::string(value),
        {}};
    for (int rank = 0; rank < schema_.options().order_count; ++rank)
      cursor.numbers.push_back(schema_.ordering_field(rank).NumberIn(row.mask));
    cursor.Abridge();
    return cursor;
  }

  const Command& command_;
  const Schema& schema_;
  const bool backwards_;
  Budget& budget_;
  std::string start_value_;
  std::optional<Element> start_;  // The last element of the page before.
  uint64_t first_unshown_place_ = 0;
  std::map<const Schema*, Filter> filters_;
  std::vector<Head> heap_;
};

}  // namespace

Status Merge(std::span<const List* const> lists, const Command& command, uint64_t now_ms,
             ReplySink& sink, Budget& budget) {
  std::optional<MergeCursor> cursor;
  const std::string_view text = MergeCursorOf(command);
  if (text != kFirstMergeCursor && !(cursor = MergeCursor::Parse(text))) {
    return BadArgument(
        fmt::format("the cursor is {}, but must be 0 or one that merge has given", Quote(text)));
  }
  const auto first = std::ranges::find_if(lists, [](const List* list) { return list != nullptr; });
  if (first == lists.end()) {
    sink.AddLine(kFirstMergeCursor);
    return {};
  }
  Merger merger(command, (*first)->schema(), budget);
  if (cursor) MEMLINK_TRY(merger.SetCursor(std::move(*cursor), lists));
  MEMLINK_TRY(merger.AddLists(lists, now_ms));
  return merger.Answer(sink);
}

}  // namespace memlink
