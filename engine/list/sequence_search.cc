// The storage of one list: finding an element by its position, its order or its value.
#include "engine/list/sequence.h"

namespace memlink {

Place Sequence::End(bool last) const {
  const BlockId id = long_list_ ? long_list_->tree.End(last) : 0;
  return {id, last && size() != 0 ? block(id).count() : 0};
}

Place Sequence::Previous(Place place) const {
  if (place.index != 0) return {place.block, place.index - 1};
  const BlockId id = Neighbour(place.block, false);
  return {id, id == kNoBlock ? 0 : block(id).count() - 1};
}

Place Sequence::FindVisible(uint64_t skip) const {
  const BlockId id = long_list_ ? long_list_->tree.FindVisible(skip) : 0;
  return {id, block(id).FindVisible(static_cast<int>(skip))};
}

Place Sequence::GapAfter(uint64_t elements) const {
  if (elements == size()) return End(true);
  const BlockId id = long_list_ ? long_list_->tree.FindAny(elements) : 0;
  return {id, static_cast<int>(elements)};
}

Place Sequence::Seek(const Element& element) const {
  if (size() == 0) return {};
  const BlockId id = long_list_ ? long_list_->tree.Seek(element) : 0;
  return {id, block(id).Seek(*schema_, element)};
}

bool Sequence::Holds(Place gap, const Element& element) const {
  return size() != 0 && gap.index < block(gap.block).count() &&
         !schema_->Less(element, block(gap.block).element(gap.index));
}

Code Sequence::Find(std::string_view value, Budget& budget, Place& place,
                    const Filter* condition) const {
  place = Place();
  if (size() == 0) return Code::kNoValue;
  const auto passes = [&] {
    return condition == nullptr || condition->Passes(block(place.block).mask(place.index));
  };
  if (schema_->options().sorted) {
    place = Seek({value, 0});
    return !Holds(place, {value, 0}) ? Code::kNoValue : passes() ? Code::kOk : Code::kNoMatch;
  }
  Code outcome = Code::kNoValue;
  const auto settles = [&](BlockId id) {
    for (place = {id, -1}; (place.index = block(id).Find(value, place.index + 1)) >= 0;) {
      outcome = passes() ? Code::kOk : budget.Spend(1) ? Code::kNoMatch : Code::kSlow;
      if (outcome != Code::kNoMatch || schema_->options().unique) return true;
    }
    return false;
  };
  if (has_index()) {
    long_list_->index->Find(ValueIndex::Fingerprint(value), [&](BlockId candidate) {
      long_list_->tree.PrefetchForSearch(candidate);
      return settles(candidate);
    });
    return outcome;
  }
  uint32_t scanned = 0;
  for (BlockId id = End(false).block; id != kNoBlock; id = Neighbour(id, true)) {
    if (++scanned > kBlocksToScan) {
      if (!budget.scan_for_values()) return Code::kNeedsIndex;
      if (!budget.Spend(Budget::kBlockSearch)) return Code::kSlow;
    }
    if (settles(id)) break;
  }
  return outcome;
}

}  // namespace memlink
