// Moves whole lists to the cold store, and brings them back.
#include "engine/store/cold_lists.h"

#include "base/guarded.h"
#include "engine/base/slice.h"
#include "engine/list/list_builder.h"
#include "engine/store/cold_blocks.h"

namespace memlink {
namespace {

// This part of `list_memory_max` is kept free, so that a worker's write seldom has to wait.
constexpr size_t kFreePart = 16;

}  // namespace

// One attempt to find room.
struct ColdLists::Search {
  std::string_view spared = {};  // NOLINT(*-member-init)
  // The search ends at a list that is larger, which stays first in line.
  size_t largest_bytes = SIZE_MAX;
  size_t passed = 0;  // Since the last one that has moved.
  bool met_busy = false;
  bool has_moved = false;
  Status refusal = {};  // NOLINT(*-member-init)
};

Status ColdLists::Load(Entry& entry) {
  if (!entry.is_cold) return {};
  const RwLock::SlowHold slow(entry.lock);
  const ColdStore::Clock::time_point start = ColdStore::Clock::now();
  ColdState& state = entry.cold_state();
  (void)MakeRoom(state.figures.allocated_bytes, entry.key());
  Sequence loaded(&entry.list.schema());
  ListBuilder builder(loaded);
  for (uint32_t part = 0; part < state.record.parts; ++part, GiveWay()) {
    MEMLINK_TRY(ReadColdBlocks(store_, state.record, part, [&](uint32_t ordinal, auto& columns) {
      return builder.Add(ordinal, columns);
    }));
  }
  if (!builder.Finish() || loaded.size() != uint64_t{state.figures.visible} + state.figures.tagged)
    return store_.ReadFailure("a list is not as it was written");
  const Usage before = Catalog::UsageOf(entry);
  entry.list.sequence().TakeOver(loaded);
  entry.is_cold = false;
  --count_;
  catalog_.NoteChange(entry, before);
  store_.CountLoad(start);
  return {};
}

// At `cold_size_max` a change frees the list's record, and so about the room that it will need.
Status ColdLists::AdmitChange(const Entry& entry) const {
  const ColdState& state = entry.cold_state();
  if (state.record.id == 0 || memory_.Fits(entry.is_cold ? state.figures.allocated_bytes : 0))
    return {};
  return store_.disk_refusal();
}

void ColdLists::Forget(Entry& entry) noexcept {
  if (entry.is_cold) --count_;
  store_.Remove(entry.cold_state().record);
}

Status ColdLists::MakeRoom(size_t more_bytes, std::string_view spared) noexcept {
  return Guarded([&] {
    Search search{.spared = spared};
    while (!memory_.Fits(more_bytes)) {
      if (catalog_.FreeBuried() || TryNext(search)) continue;
      if (search.met_busy && search.refusal.ok()) break;
      if (indexer_.has_any() && indexer_.GiveUpOne()) continue;
      const Status status = memory_.Admit(more_bytes);
      return status.ok() || search.refusal.ok() ? status : search.refusal;
    }
    return Status();
  });
}

// A large list is not moved ahead of need, as its next command might bring it back at once. Nor is
// the only one, even if it is over the limit.
bool ColdLists::Step() noexcept {
  const size_t free_bytes = memory_.limit_bytes() / kFreePart;
  Search search{.largest_bytes = memory_.Fits(0) ? free_bytes : SIZE_MAX};
  bool more = false;
  (void)Guarded([&] {
    RunSlice([&] {
      return more = !memory_.Fits(free_bytes) &&
                    catalog_.eviction_line().size(/*with_refused=*/true) > 1 && TryNext(search);
    });
    return Status();
  });
  return store_.Sweep() || (more && search.has_moved);
}

bool ColdLists::TryNext(Search& search) {
  EvictionLine& line = catalog_.eviction_line();
  if (search.refusal.ok()) search.refusal = store_.refusal();
  // In the first round, all may only lose their mark of use.
  if (search.passed > 2 * line.size(search.refusal.ok())) return false;
  std::string key;
  const size_t passed = line.Advance(search.refusal.ok(),
                                     [&](const ColdState& state) { key = Entry::Of(state).key(); });
  search.passed += passed;
  // By its key, as the catalog must know of each reference.
  const Catalog::Ref entry =
      key.empty() || key == search.spared ? Catalog::Ref() : catalog_.Find(key);
  if (!entry) return passed != 0;
  const std::unique_lock guard(entry->lock, std::try_to_lock);
  if (guard) return entry->removed || entry->is_cold || TryToEvict(*entry, search);
  search.met_busy = true;
  return true;
}

bool ColdLists::TryToEvict(Entry& entry, Search& search) {
  EvictionLine& line = catalog_.eviction_line();
  ColdState& state = entry.cold_state();
  const Sequence& sequence = entry.list.sequence();
  const Usage usage = sequence.usage();
  if (sequence.size() == 0) {
    line.Remove(state);
    return true;
  }
  if (static_cast<size_t>(usage.data_bytes()) > search.largest_bytes) {
    line.Put(state, EvictionLine::Place::kFront);
    return false;
  }
  if (sequence.snapshot_sink() != nullptr || sequence.listener() != nullptr ||
      sequence.is_building_index()) {
    search.met_busy = true;
    return true;
  }
  // The figures of a cold list have 32 bits.
  if (std::max({usage.data_bytes(), usage.used_bytes, usage.slots}) > UINT32_MAX) return true;
  if (waiters_.MayWaitFor(entry.key()) && waiters_.CountOf(entry.key()) != 0) return true;
  const RwLock::SlowHold slow(entry.lock);
  if (state.record.id == 0) {
    if (search.refusal.ok()) search.refusal = WriteColdBlocks(store_, sequence, state.record);
    if (!search.refusal.ok()) {
      line.Put(state, EvictionLine::Place::kRefused);
      return true;
    }
    state.record_blocks = sequence.block_count();
  }
  Empty(entry);
  search.passed = 0;
  search.has_moved = true;
  return true;
}

void ColdLists::Empty(Entry& entry) {
  const Usage before = Catalog::UsageOf(entry);
  const Usage usage = entry.list.sequence().usage();
  if (QueueState* queue = entry.queue_state()) {
    queue->first_due_ms = entry.list.FirstDueTime().value_or(0);
    queue->last_due_ms = entry.list.LastDueTime().value_or(0);
  }
  ColdState& state = entry.cold_state();
  catalog_.eviction_line().Remove(state);
  state.figures = {static_cast<uint32_t>(usage.visible), static_cast<uint32_t>(usage.tagged),
                   static_cast<uint32_t>(usage.data_bytes()),
                   static_cast<uint32_t>(usage.used_bytes)};
  Sequence(&entry.list.schema()).TakeOver(entry.list.sequence());
  entry.is_cold = true;
  ++count_;
  indexer_.Forget(entry.key());
  catalog_.NoteChange(entry, before);
}

}  // namespace memlink
