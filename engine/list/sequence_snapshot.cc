// The storage of one list: handing its blocks to a dump while writes go on.
//
// At the start each block gets its ordinal in the list. A block that still has one is unchanged and
// unsaved. Blocks are saved in whatever order comes up, so no copy has to wait for its turn.
#include "engine/list/sequence.h"

namespace memlink {

void Sequence::BeginSnapshot(BlockSink* sink) {
  tall_->tree.NumberBlocks();
  tall_->snapshot_sink = sink;
  tall_->snapshot_next = 0;
}

bool Sequence::SnapshotStep(int blocks) {
  if (!tall_ || tall_->snapshot_sink == nullptr) return false;
  for (; tall_->snapshot_next < tall_->tree.id_limit(); ++tall_->snapshot_next) {
    if (blocks-- == 0) return true;
    SaveForSnapshot(tall_->snapshot_next);
  }
  return false;
}

void Sequence::EndSnapshot() {
  if (tall_) tall_->snapshot_sink = nullptr;
}

void Sequence::SaveForSnapshot(BlockId id) {
  if (!tall_ || tall_->snapshot_sink == nullptr) return;
  const uint32_t ordinal = tall_->tree.TakeOrdinal(id);
  if (ordinal != kNoBlock) tall_->snapshot_sink->Save(ordinal, block(id));
}

}  // namespace memlink
