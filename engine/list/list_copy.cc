// Copies a list into another format a step at a time.
#include "engine/list/list_copy.h"

namespace memlink {

ListCopy::ListCopy(Sequence& source, Sequence& target, bool builds_index)
    : source_(source), target_(target), builds_index_(builds_index) {
  const ListOptions& options = target.schema().options();
  if (options.max != 0 && options.drop != Drop::kNone) {
    limit_ = options.max;
    from_tail_ = options.drop == Drop::kHead;
  }
  source.SetListener(this);
}

ListCopy::~ListCopy() {
  if (is_current()) source_.SetListener(nullptr);
}

bool ListCopy::Step() {
  constexpr int kErasesPerStep = 128;
  if (lacks_memory_) throw std::bad_alloc();
  if (target_.size() < wanted()) {
    CopyBlock();
  } else if (target_.size() > wanted()) {
    for (int i = 0; i < kErasesPerStep && target_.size() > wanted(); ++i)
      target_.Erase(target_.Outermost(!from_tail_));
  } else if (NeedsIndex()) {
    try {
      target_.BuildIndexStep();
    } catch (const std::bad_alloc&) {
      builds_index_ = false;
    }
  }
  return target_.size() != wanted() || NeedsIndex();
}

bool ListCopy::NeedsIndex() const { return builds_index_ && target_.NeedsIndex(Budget()); }

void ListCopy::CopyBlock() {
  const uint64_t copied = target_.size();
  const Place first = source_.GapAfter(from_tail_ ? source_.size() - 1 - copied : copied);
  const Block& block = source_.block(first.block);
  const int in_block = from_tail_ ? first.index + 1 : block.count() - first.index;
  const auto count = static_cast<int>(std::min<uint64_t>(in_block, wanted() - copied));
  Place gap = target_.End(!from_tail_);
  for (int i = 0; i < count; ++i) {
    IntegerValue integer;
    const Element element = block.element(from_tail_ ? first.index - i : first.index + i, integer);
    gap = target_.Insert(gap, Convert(element), nullptr, count - i - 1);
    if (!from_tail_) ++gap.index;
  }
}

Element ListCopy::Convert(const Element& element) const {
  const std::span from = source_.schema().fields();
  uint64_t mask = element.mask & kTagBit;
  for (size_t i = 0; i < from.size(); ++i)
    mask |= target_.schema().fields()[i].MaskOf(from[i].NumberIn(element.mask));
  return {element.value, mask};
}

void ListCopy::OnInsert(uint64_t before, uint64_t after, const Element& element) noexcept {
  if (lacks_memory_ || (from_tail_ ? after : before) > target_.size()) return;
  try {
    target_.Insert(target_.GapAfter(from_tail_ ? target_.size() - after : before),
                   Convert(element));
  } catch (const std::bad_alloc&) {
    lacks_memory_ = true;
  }
}

void ListCopy::OnErase(uint64_t before, uint64_t after) noexcept {
  if (lacks_memory_ || (from_tail_ ? after : before) >= target_.size()) return;
  target_.Erase(target_.GapAfter(from_tail_ ? target_.size() - 1 - after : before));
}

}  // namespace memlink
