// Compacts lists a slice at a time.
#include "engine/store/compactor.h"

#include <algorithm>
#include <shared_mutex>

#include "base/guarded.h"
#include "engine/base/slice.h"

namespace memlink {

void Compactor::Consider(const Catalog::Ref& entry, bool resumes) noexcept {
  entry->lock.AssertHeld();
  Sequence& sequence = entry->list.sequence();
  const double least_used = settings_.block_clean_cond.load(std::memory_order_relaxed);
  sequence.Tidy(least_used);
  if (entry->compacting || !(sequence.WantsCompaction(least_used) || resumes)) return;
  // Without memory to queue it, a later write will try again.
  (void)Guarded([&] {
    const LockGuard guard(mutex_);
    queue_.push_back(entry);
    entry->compacting = true;
    sequence.BeginCompaction();
    return Status();
  });
}

bool Compactor::Step() {
  LockGuard guard(mutex_);
  if (queue_.empty()) return false;
  const Catalog::Ref entry = std::move(queue_.front());
  queue_.pop_front();
  guard.unlock();

  bool more = false;
  const Status status = Guarded([&] {
    MEMLINK_TRY(Slice(*entry, /*restart=*/false, more));
    const LockGuard queue_guard(mutex_);
    if (more) queue_.push_back(entry);
    return Status();
  });
  if (status.ok() && more) return true;
  const LockGuard list_guard(entry->lock);
  entry->compacting = false;
  // Erasing may have gone on behind the cursor.
  if (status.ok() && !entry->removed) {
    const Usage before = Catalog::UsageOf(*entry);
    Consider(entry);
    catalog_.NoteChange(*entry, before);
  }
  return true;
}

Status Compactor::Clean(const Catalog::Ref& entry, const std::atomic<bool>& stop) {
  bool more = true;
  for (bool first = true; more; first = false) {
    if (stop) return {Code::kBusy, "the server is stopping"};
    MEMLINK_TRY(Slice(*entry, first, more));
  }
  return {};
}

// Short lists move to smaller allocations, and a span is freed only when all its lists have left.
// So they go in the order of their addresses, or old and new memory would be held together to the
// end.
Status Compactor::CleanAll(const std::atomic<bool>& stop) {
  std::deque<std::pair<const Block*, Catalog::Ref>> lists;
  uint64_t cursor = 0;
  do {
    std::vector<Catalog::Ref> entries;
    cursor = catalog_.Scan(cursor, 256, "", entries);
    for (const Catalog::Ref& entry : entries) {
      const std::shared_lock guard(entry->lock);
      const Sequence& sequence = entry->list.sequence();
      if (sequence.size() != 0)
        lists.emplace_back(&sequence.block(sequence.End(false).block), entry);
    }
  } while (cursor != 0);
  std::sort(lists.begin(), lists.end(),
            [](auto& a, auto& b) { return std::less()(a.first, b.first); });
  for (; !lists.empty(); lists.pop_back()) MEMLINK_TRY(Clean(lists.back().second, stop));
  return {};
}

Status Compactor::Slice(Entry& entry, bool restart, bool& more) {
  more = false;
  if (snapshot_.backed_up()) snapshot_.Flush();
  std::unique_lock guard(entry.lock);
  if (entry.removed) return {};
  Sequence& sequence = entry.list.sequence();
  const Usage before = Catalog::UsageOf(entry);
  if (restart) sequence.BeginCompaction();
  Status status = Guarded([&] {
    constexpr int kBlocksPerStep = 4;
    auto blocks = static_cast<int>(settings_.block_clean_num);
    RunSlice([&] {
      more = sequence.CompactStep(std::min(blocks, kBlocksPerStep));
      return more && (blocks -= kBlocksPerStep) > 0;
    });
    if (!more && sequence.HasOversizedTree()) {
      const RwLock::SlowHold slow(entry.lock);
      sequence.RebuildTree();
    }
    return Status();
  });
  catalog_.NoteChange(entry, before);
  if (status.ok() && !more) ++finished_;
  UnlockAndYield(guard);
  return status;
}

}  // namespace memlink
