// The storage of one list: giving back the room that erasing has left.
#include <algorithm>

#include "engine/list/sequence.h"

namespace memlink {

void Sequence::Tidy(double least_used) {
  // Not sooner, or a queue that hovers around one block would build a tree again and again.
  if (tall_ && block_count() == 1) {
    const Block& last = block(End(false).block);
    if (2 * last.count() <= schema_->block_elements() &&
        2 * last.used_bytes() <= Block::kMaxBytes) {
      GiveUpTree();
    }
  }
  if (only_ == nullptr) return;
  const int spare = only_->count() / 8;
  const int unused = only_->capacity() - only_->count();
  if (only_->count() > least_used * only_->capacity() || unused <= 2 * spare + 8) return;
  try {
    Replace(0, Copy(0, 0, only_->count(), {}, spare));
  } catch (const std::bad_alloc&) {
    // The larger block serves as well.
  }
}

bool Sequence::WantsCompaction(double least_used) const {
  if (block_count() < 2) return false;
  const int64_t slots = tall_->usage.slots;
  // The blocks at the two ends are meant to have room, and packing must have something to gain.
  const int64_t end_room = std::min<int64_t>(schema_->block_elements(), slots / 4);
  return static_cast<double>(size()) <= least_used * static_cast<double>(slots) &&
         tall_->erased_since_compaction >= std::max(slots / 16, end_room);
}

void Sequence::BeginCompaction() {
  if (!tall_) return;
  tall_->compact_next = End(false).block;
  tall_->erased_since_compaction = 0;
}

bool Sequence::CompactStep(int blocks) {
  while (tall_ && tall_->compact_next != kNoBlock) {
    if (blocks <= 0) return true;
    const BlockId id = tall_->compact_next;
    const uint32_t blocks_before = block_count();
    blocks -= Pack(id, blocks);
    // A block that has swallowed others may have stopped only because the step was over.
    if (block_count() == blocks_before) tall_->compact_next = Neighbour(id, true);
  }
  if (tall_ && block_count() == 1) GiveUpTree();
  if (only_ != nullptr) Pack(0, 1);
  return false;
}

int Sequence::Pack(BlockId id, int most_blocks) {
  const int count = block(id).count();
  Shape shape = block(id).ShapeOf(0, count);
  // Topping up a nearly full block would shift every element behind it for little gain.
  const bool nearly_full = 8 * count >= 7 * schema_->block_elements() ||
                           8 * block(id).used_bytes() >= 7 * Block::kMaxBytes;
  int touched = 1;
  for (BlockId next = Neighbour(id, true);
       !nearly_full && next != kNoBlock && touched <= most_blocks; next = Neighbour(next, true)) {
    int taken = 0;
    for (; taken < block(next).count(); ++taken) {
      Shape larger = shape;
      larger.Add(Shape::Of(block(next).value(taken)));
      if (!Block::Fits(*schema_, larger)) break;
      shape = larger;
    }
    ++touched;
    if (taken < block(next).count()) break;
  }
  if (shape.count == count && block(id).capacity() == count) return touched;

  Block::Owner packed = Block::Create(*schema_, shape, 0);
  packed->Append(block(id), 0, count);
  if (shape.count != count) SaveForSnapshot(id);
  while (packed->count() < shape.count) {
    const BlockId next = Neighbour(id, true);
    const int taken = std::min(block(next).count(), shape.count - packed->count());
    packed->Append(block(next), 0, taken);
    Reindex(block(next), 0, taken, next, id);
    Modify(next, [&](Block& source) { source.Erase(0, taken); });
    tall_->tree.Recount(next);
    DropIfEmpty(next);
  }
  Replace(id, std::move(packed));
  if (shape.count != count) tall_->tree.Recount(id);
  return touched;
}

}  // namespace memlink
