// The storage of one list: finding an element by its position, its order or its value.
#include "engine/list/sequence.h"

namespace memlink {

Place Sequence::End(bool last) const {
  const BlockId id = is_long() ? long_list().tree.End(last) : 0;
  return {id, last && size() != 0 ? block(id).count() : 0};
}

Place Sequence::Previous(Place place) const {
  if (place.index != 0) return {place.block, place.index - 1};
  const BlockId id = Neighbour(place.block, false);
  return {id, id == kNoBlock ? 0 : block(id).count() - 1};
}

Place Sequence::FindVisible(uint64_t skip) const {
  const BlockId id = is_long() ? long_list().tree.FindVisible(skip) : 0;
  return {id, block(id).FindVisible(static_cast<int>(skip))};
}

Place Sequence::GapAfter(uint64_t elements) const {
  if (elements == size()) return End(true);
  const BlockId id = is_long() ? long_list().tree.FindAny(elements) : 0;
  return {id, static_cast<int>(elements)};
}

Place Sequence::Seek(const Element& element) const {
  if (size() == 0) return {};
  const BlockId id = is_long() ? long_list().tree.Seek(element) : 0;
  return {id, block(id).Seek(*schema_, element)};
}

bool Sequence::Holds(Place gap, const Element& element) const {
  IntegerValue integer;
  return size() != 0 && gap.index < block(gap.block).count() &&
         !schema_->Less(element, At(gap, integer));
}

// One search for a value among the blocks of a list that is not empty.
class Sequence::Search {
 public:
  Search(const Sequence& sequence, std::string_view value, const Filter* condition, Budget& budget,
         Place& place)
      : sequence_(sequence), value_(value), condition_(condition), budget_(budget), place_(place) {}

  Code InAllBlocks() { return Run(kBlocksToScan); }

  // For a queue. The order tells where a job with such a due time lies, so equal values elsewhere
  // cost nothing, and the usual receipt needs no index.
  Code AmongDueTimes(uint64_t low, uint64_t high) {
    const Schema::Field& due = sequence_.schema().due_time();
    if (low != 0) start_ = sequence_.Seek({{}, due.MaskOf(static_cast<int64_t>(low - 1))});
    last_due_time_ = high;
    return Run(kDueBlocksToScan);
  }

 private:
  bool IsBeyond(Place place) const {
    return last_due_time_ && sequence_.schema().OrderKey(
                                 sequence_.block(place.block).mask(place.index)) > *last_due_time_;
  }

  Code Run(uint32_t blocks_to_scan) {
    const BlockId first = start_.block;
    if (sequence_.has_index()) {
      sequence_.index().Find(ValueIndex::Fingerprint(value_), first, [&](BlockId id) {
        sequence_.tree()->PrefetchForSearch(id);
        return Settles(id);
      });
      return outcome_;
    }
    uint32_t scanned = 0;
    for (BlockId id = first != kNoBlock ? first : sequence_.End(false).block; id != kNoBlock;
         id = sequence_.Neighbour(id, true)) {
      if (++scanned > blocks_to_scan) {
        if (!budget_.scan_for_values()) return Code::kNeedsIndex;
        if (!budget_.Spend(Budget::kBlockSearch)) return Code::kSlow;
      }
      if (Settles(id)) break;
    }
    return outcome_;
  }

  // Returns whether the search is over.
  bool Settles(BlockId id) {
    const Block& block = sequence_.block(id);
    for (place_ = {id, id == start_.block ? start_.index : 0};
         (place_.index = block.Find(value_, place_.index)) >= 0; ++place_.index) {
      if (IsBeyond(place_)) return true;
      outcome_ = condition_ == nullptr || condition_->Passes(block.mask(place_.index)) ? Code::kOk
                 : budget_.Spend(1) ? Code::kNoMatch
                                    : Code::kSlow;
      if (outcome_ != Code::kNoMatch || sequence_.schema().options().unique) return true;
    }
    return IsBeyond({id, block.count() - 1});
  }

  const Sequence& sequence_;
  const std::string_view value_;
  const Filter* const condition_;
  Budget& budget_;
  Place& place_;
  Place start_ = {kNoBlock, 0};  // Without a block, it is the head.
  std::optional<uint64_t> last_due_time_;
  Code outcome_ = Code::kNoValue;
};

Code Sequence::Find(std::string_view value, Budget& budget, Place& place,
                    const Filter* condition) const {
  place = Place();
  if (size() == 0) return Code::kNoValue;
  if (schema_->options().sorted) {
    place = Seek({value, 0});
    if (!Holds(place, {value, 0})) return Code::kNoValue;
    const bool passes =
        condition == nullptr || condition->Passes(block(place.block).mask(place.index));
    return passes ? Code::kOk : Code::kNoMatch;
  }
  Search search(*this, value, condition, budget, place);
  if (condition == nullptr || !schema_->options().queue || condition->order_keys().empty())
    return search.InAllBlocks();
  const std::span times = condition->order_keys();
  const Code code = search.AmongDueTimes(times.front().low, times.back().high);
  if (code != Code::kNoValue) return code;
  const Code elsewhere = Find(value, budget, place);
  return elsewhere == Code::kOk ? Code::kNoMatch : elsewhere;
}

}  // namespace memlink
