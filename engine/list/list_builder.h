// Rebuilds a list from the blocks of a snapshot, which come in any order.
#pragma once

#include <cstdint>
#include <vector>

#include "engine/list/block.h"
#include "engine/list/sequence.h"

namespace memlink {

// Its methods return false for data that no list of this schema could have held. They may throw
// std::bad_alloc.
class ListBuilder {
 public:
  explicit ListBuilder(Sequence& empty) : sequence_(empty) {}

  bool Add(uint32_t ordinal, const Columns& columns);
  // The ordinals added must be 0, 1, 2 and so on, each once.
  bool Finish();

 private:
  // A saved block is cut into several pieces if blocks are smaller now than they were.
  struct Piece {
    uint32_t ordinal;
    bool starts_block;
    Block::Owner block;
  };

  Sequence& sequence_;
  std::vector<Piece> pieces_;
};

}  // namespace memlink
