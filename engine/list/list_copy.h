// Copies a list into another format a step at a time, while the list goes on changing.
//
// Invariant: the target holds the source's first elements as they are now. A change among those is
// made in both lists, and a change behind them is found when the copy gets there. If the target's
// `max` drops at the head, "first" counts from the end.
#pragma once

#include "engine/list/sequence.h"

namespace memlink {

// The source's lock guards it and the target, also when it is destroyed.
class ListCopy final : private ChangeListener {
 public:
  // The target is empty, and its fields hold all that the source's do.
  ListCopy(Sequence& source, Sequence& target, bool builds_index);
  ListCopy(const ListCopy&) = delete;
  ListCopy& operator=(const ListCopy&) = delete;
  ~ListCopy();

  // Does about a block's worth, and returns whether any is left. A list of one block takes one
  // step. Throws std::bad_alloc.
  bool Step();
  // False if it may have missed a change since the last step. It is then of no use.
  bool is_current() const { return source_.listener() == this; }

 private:
  void OnInsert(uint64_t before, uint64_t after, const Element& element) noexcept override;
  void OnErase(uint64_t before, uint64_t after) noexcept override;

  uint64_t wanted() const { return std::min(source_.size(), limit_); }
  bool NeedsIndex() const;
  void CopyBlock();
  Element Convert(const Element& element) const;

  Sequence& source_;
  Sequence& target_;
  uint64_t limit_ = UINT64_MAX;
  bool from_tail_ = false;
  bool builds_index_;
  bool lacks_memory_ = false;
};

}  // namespace memlink
