// The storage of one list: giving back the room that erasing has left.
#include <algorithm>

#include "base/on_exit.h"
#include "engine/list/sequence.h"

namespace memlink {
namespace {

// Erases that are spread over a list, as by moves, thin all its blocks alike. So a run of this many
// blocks gives up one as soon as the others can hold its elements.
constexpr int kRunBlocks = 8;
// This bounds the elements moved for each one erased.
constexpr int64_t kErasesBetweenDissolving = 128;
constexpr int64_t kErasesBetweenLooking = 4;
// A tree keeps 24 bytes for each block that it ever had, and an index about 130.
constexpr uint64_t kMaxIdsPerBlock = 16;

}  // namespace

void Sequence::Tidy(double least_used) {
  // Not sooner, or a queue that hovers around one block would build a tree again and again.
  if (is_long() && block_count() == 1) {
    const Block& last = block(End(false).block);
    if (2 * last.count() <= schema_->block_elements() &&
        2 * last.used_bytes() <= Block::kMaxBytes) {
      GiveUpTree();
    }
  }
  if (is_long() && least_used != 0 &&
      long_list().erased_since_dissolving >= kErasesBetweenDissolving) {
    try {
      Dissolve(std::exchange(long_list().thinned, kNoBlock));
    } catch (const std::bad_alloc&) {
      // The blocks serve as they are.
    }
  }
  if (only() == nullptr) return;
  const int spare = only()->count() / 8;
  const int unused = only()->capacity() - only()->count();
  if (only()->count() > least_used * only()->capacity() || unused <= 2 * spare + 8) return;
  try {
    Replace(0, Copy(0, 0, only()->count(), spare));
  } catch (const std::bad_alloc&) {
    // The larger block serves as well.
  }
}

void Sequence::Dissolve(BlockId near) {
  long_list().erased_since_dissolving = kErasesBetweenDissolving - kErasesBetweenLooking;
  if (near == kNoBlock || !long_list().tree.Contains(near) || long_list().compact_next != kNoBlock)
    return;
  // The node's counts tell without touching the blocks.
  const BlockTree::Home& home = long_list().tree.home(near);
  const BlockTree::Node& node = *home.node;
  if (node.size < kRunBlocks) return;
  const int first =
      std::clamp(static_cast<int>(home.slot) - kRunBlocks / 2, 0, node.size - kRunBlocks);
  std::array<BlockId, kRunBlocks> run;
  int total = 0;
  for (int i = 0; i < kRunBlocks; ++i) {
    run[i] = node.ids()[first + i];
    total += static_cast<int>(node.column(0)[first + i] + node.column(1)[first + i]);
  }
  // Some room stays, or the next inserts would split them again. The list's ends need more.
  const int capacity = home.block->capacity();
  if (total > (kRunBlocks - 1) * (capacity - capacity / 64) ||
      Neighbour(run.front(), false) == kNoBlock || Neighbour(run.back(), true) == kNoBlock) {
    return;
  }
  long_list().erased_since_dissolving = 0;
  Spread(run, kRunBlocks - 1);
}

bool Sequence::Spread(std::span<const BlockId> run, int kept_count) {
  for (const BlockId id : run) Prefetch(&block(id), Block::kMaxBytes);
  int total = 0;
  for (const BlockId id : run) total += block(id).count();
  const BlockId dropped = kept_count < std::ssize(run) ? run[run.size() / 2] : kNoBlock;
  const auto id_of = [&](size_t kept) {
    return run[dropped != kNoBlock && kept >= run.size() / 2 ? kept + 1 : kept];
  };
  // Calls visit(id, from, to) for the parts of old blocks that make up a new one.
  const auto for_each_part = [&](int kept, auto visit) {
    int start = 0;
    for (const BlockId id : run) {
      const int count = block(id).count();
      const int from = std::max(total * kept / kept_count - start, 0);
      const int to = std::min(total * (kept + 1) / kept_count - start, count);
      if (from < to) visit(id, from, to);
      start += count;
    }
  };
  std::array<Block::Owner, kRunBlocks> spread;
  for (int kept = 0; kept < kept_count; ++kept) {
    Shape shape;
    for_each_part(kept, [&](BlockId id, int from, int to) {
      shape.Add(block(id).ShapeOf(*schema_, from, to));
    });
    if (!Block::Fits(*schema_, shape)) return false;
    spread[kept] = Block::Create(*schema_, shape, SpareFor(0));
    for_each_part(kept,
                  [&](BlockId id, int from, int to) { spread[kept]->Append(block(id), from, to); });
  }
  for (const BlockId id : run) SaveForSnapshot(id);
  for (int kept = 0; kept < kept_count; ++kept) {
    for_each_part(kept, [&](BlockId id, int from, int to) {
      if (id != id_of(kept)) Reindex(block(id), from, to, id, id_of(kept));
    });
  }
  for (int kept = 0; kept < kept_count; ++kept) {
    Replace(id_of(kept), std::move(spread[kept]));
    long_list().tree.Recount(id_of(kept));
  }
  if (dropped != kNoBlock) {
    Modify(dropped, [](Block& middle) { middle.Erase(0, middle.count()); });
    DropIfEmpty(dropped);
  }
  return true;
}

bool Sequence::WantsCompaction(double least_used) const {
  if (least_used != 0 && HasOversizedTree()) return true;
  if (block_count() < 2) return false;
  const int64_t slots = long_list().usage.slots;
  // The blocks at the two ends are meant to have room, and packing must have something to gain.
  const int64_t end_room = std::min<int64_t>(schema_->block_elements(), slots / 4);
  return static_cast<double>(size()) <= least_used * static_cast<double>(slots) &&
         long_list().erased_since_compaction >= std::max(slots / 16, end_room);
}

void Sequence::BeginCompaction() {
  if (!is_long()) return;
  long_list().compact_next = End(false).block;
  long_list().erased_since_compaction = 0;
}

bool Sequence::CompactStep(int blocks) {
  while (is_long() && long_list().compact_next != kNoBlock) {
    if (blocks <= 0) return true;
    const BlockId id = long_list().compact_next;
    const uint32_t blocks_before = block_count();
    blocks -= Pack(id, blocks);
    // A block that has swallowed others may have stopped only because the step was over.
    if (block_count() == blocks_before) long_list().compact_next = Neighbour(id, true);
  }
  if (is_long() && block_count() == 1) GiveUpTree();
  if (only() != nullptr) Pack(0, 1);
  return false;
}

bool Sequence::HasOversizedTree() const {
  return is_long() &&
         long_list().tree.id_limit() > kMaxIdsPerBlock * (block_count() + uint64_t{1}) &&
         !is_building_index();
}

void Sequence::RebuildTree() {
  std::pmr::polymorphic_allocator<> allocator(schema_->memory());
  const BlockId first = End(false).block;
  LongList* other = allocator.new_object<LongList>(*schema_, Get(first));
  const OnExit release([&] { allocator.delete_object(other); });
  BlockId last = 0;
  other->tree.SetOrdinal(last, long_list().tree.home(first).ordinal);
  for (BlockId id = Neighbour(first, true); id != kNoBlock; id = Neighbour(id, true)) {
    other->tree.Reserve(last);
    last = other->tree.Link(last, true, Get(id));
    other->tree.SetOrdinal(last, long_list().tree.home(id).ordinal);
    GiveWay();
  }
  other->usage = long_list().usage;
  other->erased_since_compaction = long_list().erased_since_compaction;
  // A compaction or a snapshot that is under way starts again at the head.
  if (long_list().compact_next != kNoBlock) other->compact_next = 0;
  other->snapshot_sink = long_list().snapshot_sink;
  other->listener = long_list().listener;
  SetStorage(*std::exchange(other, &long_list()));
}

// A long list's tree and index stay. They are few and large chunks, which mostly lie together.
bool Sequence::RelocateStep(ChunkTest must_move, BlockId& next, int blocks) {
  if (next == 0 && is_long() && block_count() <= BlockTree::kFanout && !is_building_index() &&
      (must_move(&long_list(), sizeof(LongList)) || long_list().tree.AnyAtTop(must_move) ||
       (long_list().index && long_list().index->AnyChunk(must_move)))) {
    RebuildTree();
  }
  for (const BlockId end = is_long() ? long_list().tree.id_limit() : block_count(); next < end;
       ++next) {
    if (blocks-- == 0) return true;
    const Block* old = Get(next);
    if (old != nullptr && must_move(old, old->bytes())) Replace(next, old->Clone(*schema_));
  }
  return false;
}

int Sequence::Pack(BlockId id, int most_blocks) {
  const int count = block(id).count();
  Shape shape = block(id).ShapeOf(*schema_, 0, count);
  // Topping up a nearly full block would shift every element behind it for little gain.
  const bool nearly_full = 8 * count >= 7 * schema_->block_elements() ||
                           8 * block(id).used_bytes() >= 7 * Block::kMaxBytes;
  int touched = 1;
  for (BlockId next = Neighbour(id, true);
       !nearly_full && next != kNoBlock && touched <= most_blocks; next = Neighbour(next, true)) {
    int taken = 0;
    for (; taken < block(next).count(); ++taken) {
      Shape larger = shape;
      larger.Add(block(next).ShapeOf(*schema_, taken, taken + 1));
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
    long_list().tree.Recount(next);
    DropIfEmpty(next);
  }
  Replace(id, std::move(packed));
  if (shape.count != count) long_list().tree.Recount(id);
  return touched;
}

}  // namespace memlink
