// The order in which lists leave memory.
#include "engine/store/eviction_line.h"

#include <utility>

namespace memlink {

EvictionLine::EvictionLine() {
  for (ColdState* end : {&end_, &refused_end_}) end->links = {end, end};
  refused_end_.is_refused = true;
}

void EvictionLine::Put(ColdState& list, Place place) {
  const LockGuard guard(mutex_);
  if (std::exchange(list.is_in_line, true)) Unlink(list);
  Link(list, place == Place::kFront  ? *end_.links.later
             : place == Place::kBack ? end_
                                     : refused_end_);
}

void EvictionLine::Remove(ColdState& list) {
  if (!std::exchange(list.is_in_line, false)) return;
  const LockGuard guard(mutex_);
  Unlink(list);
}

void EvictionLine::Pass(ColdState& from, ColdState& to) {
  to.record = from.record;
  to.record_blocks = from.record_blocks;
  to.use = from.use.load();
  to.is_in_line = from.is_in_line;
  if (!from.is_in_line) {
    to.figures = from.figures;
    return;
  }
  const LockGuard guard(mutex_);
  Link(to, from);
  Unlink(from);
}

size_t EvictionLine::Advance(bool with_refused, FunctionRef<void(const ColdState&)> pick) {
  constexpr size_t kListsAtOnce = 64;
  const LockGuard guard(mutex_);
  size_t passed = 0;
  for (bool has_picked = false; !has_picked && passed < kListsAtOnce; ++passed) {
    ColdState* first = refused_end_.links.later;
    if (!with_refused || first == &refused_end_) first = end_.links.later;
    if (first == &end_) break;
    has_picked = first->use.exchange(ColdState::Use::kNone) != ColdState::Use::kUsed;
    if (has_picked) pick(*first);
    Unlink(*first);
    Link(*first, end_);
  }
  return passed;
}

void EvictionLine::Link(ColdState& list, ColdState& later) {
  list.links = {later.links.earlier, &later};
  later.links.earlier->links.later = &list;
  later.links.earlier = &list;
  list.is_refused = later.is_refused;
  ++sizes_[list.is_refused];
}

void EvictionLine::Unlink(ColdState& list) {
  list.links.earlier->links.later = list.links.later;
  list.links.later->links.earlier = list.links.earlier;
  --sizes_[list.is_refused];
}

}  // namespace memlink
