// Counts an import's elements that stay in their lists, and those that fall off at `max`.
#pragma once

#include <cstdint>

#include "tools/transfer/key_counts.h"
#include "tools/transfer/spool.h"

namespace memlink::transfer {

// It assumes that no other client changes the lists meanwhile.
class ImportCount {
 public:
  // The batch's list takes `count` more elements. Gives kFull, without a message, if the list would
  // refuse some; they are counted as added.
  Status Add(const Batch& batch, uint64_t count);

  uint64_t added() const { return added_; }
  // Of the added elements, those that fell off.
  uint64_t dropped() const { return dropped_; }
  // Further elements that fell off lists that existed. In an ordered list, they may be added ones.
  uint64_t displaced() const { return displaced_; }

 private:
  KeyCounts added_by_key_;  // Only of lists that have a `max`.
  uint64_t added_ = 0;
  uint64_t dropped_ = 0;
  uint64_t displaced_ = 0;
};

}  // namespace memlink::transfer
