// The storage of one list: handing its blocks to a dump while writes go on.
//
// At the start each block gets its ordinal in the list. A block that still has one is unchanged and
// unsaved. Blocks are saved in whatever order comes up, so no copy has to wait for its turn.
#include "engine/list/sequence.h"

namespace memlink {

void Sequence::BeginSnapshot(BlockSink* sink) {
  long_list().tree.NumberBlocks();
  long_list().snapshot_sink = sink;
  long_list().snapshot_next = 0;
}

bool Sequence::SnapshotStep(int blocks) {
  if (!is_long() || long_list().snapshot_sink == nullptr) return false;
  for (; long_list().snapshot_next < long_list().tree.id_limit(); ++long_list().snapshot_next) {
    if (blocks-- == 0) return true;
    SaveForSnapshot(long_list().snapshot_next);
  }
  return false;
}

void Sequence::EndSnapshot() {
  if (is_long()) long_list().snapshot_sink = nullptr;
}

void Sequence::SaveForSnapshot(BlockId id) {
  if (!is_long() || long_list().snapshot_sink == nullptr) return;
  const uint32_t ordinal = long_list().tree.TakeOrdinal(id);
  if (ordinal != kNoBlock) long_list().snapshot_sink->Save(ordinal, block(id));
}

}  // namespace memlink
