// Builds value indexes where there is room for them, and gives them up.
#include "engine/store/indexer.h"

#include <algorithm>
#include <vector>

#include "base/guarded.h"
#include "base/on_exit.h"
#include "engine/base/slice.h"

namespace memlink {

Status Indexer::Build(const Catalog::Ref& entry, ThreadKind thread_kind, Budget& budget,
                      Limits limits) {
  const Sequence& sequence = entry->list.sequence();
  size_t bytes = 0;
  const OnExit release([&] { reserved_bytes_ -= bytes; });
  {
    // Shared, as at the memory limit every search comes here.
    const ListGuard guard(entry->lock, /*exclusive=*/false, thread_kind);
    if (!guard.held()) return Status(Code::kSlow);
    if (entry->removed || entry->is_cold || sequence.has_index()) return {};
    if (!sequence.is_building_index()) {
      bytes = ValueIndex::BytesFor(sequence.size());
      if (!Fits(reserved_bytes_ += bytes, limits)) return Status(Code::kNoMemory);
    }
  }
  bool more = true;
  if (thread_kind == ThreadKind::kWorker) {
    const ListGuard guard(entry->lock, /*exclusive=*/true, thread_kind);
    if (!guard.held() ||
        !budget.Spend(static_cast<int64_t>(sequence.size()) * Budget::kElementIndexing +
                      sequence.usage().used_bytes / (2 * int64_t{Budget::kValueBytesCopied}))) {
      return Status(Code::kSlow);
    }
    return Advance(*entry, limits, /*in_one_go=*/true, more);
  }
  while (more) {
    if (stop_) return {Code::kBusy, "the server is stopping"};
    std::unique_lock guard(entry->lock);
    MEMLINK_TRY(Advance(*entry, limits, /*in_one_go=*/false, more));
    if (more) UnlockAndYield(guard);
  }
  return {};
}

Status Indexer::Advance(Entry& entry, Limits limits, bool in_one_go, bool& more) {
  entry.lock.AssertHeld();
  Sequence& sequence = entry.list.sequence();
  more = false;
  if (entry.removed || sequence.has_index()) return {};
  const Usage before = Catalog::UsageOf(entry);
  Status status = Guarded([&] {
    // The data may have grown into the room meanwhile.
    if (!Fits(0, limits)) return Status(Code::kNoMemory);
    do {
      RunSlice([&] { return more = sequence.BuildIndexStep(); });
    } while (more && in_one_go);
    if (!sequence.has_index()) return Status();
    Remember(entry);
    ++builds_;
    return Status();
  });
  if (!status.ok()) {
    const RwLock::SlowHold slow(entry.lock);
    sequence.DropIndex();
  }
  catalog_.NoteChange(entry, before);
  return status;
}

void Indexer::Remember(const Entry& entry) {
  const LockGuard guard(mutex_);
  built_.insert_or_assign(std::string(entry.key()), entry.list.sequence().index_bytes());
  count_ = built_.size();
}

void Indexer::Adopt(Entry& entry) noexcept {
  Sequence& sequence = entry.list.sequence();
  const auto remember = [&] {
    Remember(entry);
    return Status();
  };
  if (!sequence.has_index() || !Guarded(remember).ok()) sequence.DropIndex();
}

bool Indexer::GiveUpOne() {
  constexpr size_t kCandidates = 16;
  std::vector<std::pair<size_t, std::string>> candidates;
  {
    const LockGuard guard(mutex_);
    for (auto it = built_.begin(); it != built_.end() && candidates.size() < kCandidates; ++it)
      candidates.emplace_back(it->second, it->first);
  }
  std::sort(candidates.begin(), candidates.end());
  return std::any_of(candidates.begin(), candidates.end(),
                     [&](const auto& candidate) { return GiveUp(candidate.second); });
}

bool Indexer::GiveUp(const std::string& key) {
  // If it is not found, its remover has forgotten it already.
  const Catalog::Ref entry = catalog_.Find(key);
  if (!entry) return true;
  const ListGuard guard(entry->lock, /*exclusive=*/true, ThreadKind::kWorker);
  if (!guard.held()) return false;
  if (entry->removed) return true;
  Forget(key);
  Sequence& sequence = entry->list.sequence();
  if (!sequence.has_index()) return true;
  const RwLock::SlowHold slow(entry->lock);
  const Usage before = Catalog::UsageOf(*entry);
  sequence.DropIndex();
  catalog_.NoteChange(*entry, before);
  ++given_up_;
  return true;
}

void Indexer::Forget(std::string_view key) {
  if (!has_any()) return;
  const LockGuard guard(mutex_);
  if (const auto found = built_.find(key); found != built_.end()) built_.erase(found);
  count_ = built_.size();
}

}  // namespace memlink
