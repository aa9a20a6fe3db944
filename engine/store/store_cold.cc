// What the store does for a command on a server with a cold store: loading, and making room.
#include "engine/store/list_stats.h"
#include "engine/store/store.h"

namespace memlink {
namespace {

// About what it costs a replay to load a list and write it out again, in the units of Budget.
constexpr uint64_t kWorkPerLoad = Budget::kMillisecond / 50;
constexpr uint64_t kLoadedBytesPerUnit = 32;

}  // namespace

bool Store::NeedsElements(const Entry& entry, const Command& command) const {
  if (command.op == Op::kStat) return StatNeedsLoad(entry, clock_);
  return command.op != Op::kRmkey && command.op != Op::kExpire;
}

Status Store::LoadFor(const Run& run, Entry& entry) {
  if (!entry.is_cold) return {};
  if (!run.caller.may_load) return Status(Code::kSlow);
  MEMLINK_TRY(cold_->Load(entry));
  entry.cold_state().use =
      run.command.peeks ? ColdState::Use::kLoadedForPeek : ColdState::Use::kUsed;
  return {};
}

Status Store::LoadForWrite(const Run& run, Entry& entry) {
  if (!NeedsElements(entry, run.command)) return {};
  if (IsNew(run.caller.source)) MEMLINK_TRY(cold_->AdmitChange(entry));
  MEMLINK_TRY(LoadFor(run, entry));
  entry.cold_state().NoteUse();
  return {};
}

// A list that only peeks have wanted is the next to leave, but not before its last page.
void Store::NoteColdRead(const Entry& entry, const Command& command) {
  if (command.op == Op::kStat) return;
  ColdState& state = entry.cold_state();
  if (!command.peeks) return state.NoteUse();
  const uint64_t size = entry.list.sequence().size();
  if (state.use == ColdState::Use::kLoadedForPeek &&
      command.from >= size - std::min(size, command.count))
    catalog_.eviction_line().Put(state, EvictionLine::Place::kFront);
}

void Store::NoteColdChange(Entry& entry) noexcept {
  if (const ColdRecord& record = entry.cold_state().record; record.id != 0)
    replay_work_ += kWorkPerLoad + record.bytes / kLoadedBytesPerUnit;
  cold_->Forget(entry);
}

Status Store::MakeRoomInCold(size_t more_bytes, Run& run) {
  if (memory_.Fits(more_bytes)) return {};
  if (!run.caller.may_load) return Status(Code::kSlow);
  run.room = cold_->MakeRoom(more_bytes, run.command.key);
  return {};
}

// Memory is always nearly full, so an index would otherwise never find room.
Status Store::MakeRoomForIndex(Entry& entry, Run& run) {
  size_t bytes = 0;
  {
    const ListGuard guard(entry.lock, /*exclusive=*/false, run.caller.thread_kind);
    if (!guard.held()) return Status(Code::kSlow);
    const Sequence& sequence = entry.list.sequence();
    bytes = ValueIndex::BytesFor(sequence.size());
    if (!memory_.AdmitAlone(sequence.usage().data_bytes() + bytes).ok()) return {};
  }
  return MakeRoomInCold(bytes, run);
}

}  // namespace memlink
