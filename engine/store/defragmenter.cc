// Moves lists together, so that the spans between them become free.
#include "engine/store/defragmenter.h"

#include "base/guarded.h"
#include "base/on_exit.h"
#include "engine/base/slice.h"

namespace memlink {
namespace {

constexpr size_t kMinBytesToReclaim = 1 << 20;
constexpr size_t kListsPerScan = 64;
// So that passes which free nothing take at most a hundredth of a core.
constexpr int kRestAfterFailure = 100;

}  // namespace

bool Defragmenter::Step() noexcept {
  const LockGuard guard(mutex_);
  if (stuck_bytes_ != 0 && Clock::now() >= next_retry_) stuck_bytes_ = 0;
  if (!is_in_pass_ && !IsDue()) return false;
  if (!std::exchange(is_in_pass_, true)) {
    pool_.BeginEvacuation();
    pass_start_ = Clock::now();
  }
  const Status status = Guarded([&] {
    mutex_.AssertHeld();
    if (!pending_.empty()) {
      MoveSome();
    } else {
      cursor_ = catalog_.Scan(cursor_, kListsPerScan, "", pending_);
      has_scanned_all_ = cursor_ == 0;
    }
    return Status();
  });
  if (!status.ok() || (has_scanned_all_ && pending_.empty())) EndPass();
  return true;
}

bool Defragmenter::IsDue() const {
  return pool_.reclaimable_bytes() >=
         stuck_bytes_ + std::max(kMinBytesToReclaim, pool_.used_bytes() / 16);
}

void Defragmenter::MoveSome() {
  constexpr int kBlocksPerStep = 16;
  const auto must_move = [&](const void* chunk, size_t bytes) {
    return pool_.MustMove(chunk, bytes);
  };
  Catalog::Ref& entry = pending_.back();
  if (entry->lock.LockUnlessSlow()) {
    std::unique_lock guard(entry->lock, std::adopt_lock);
    bool more = false;
    if (!entry->removed) {
      const OnExit count(
          [&, before = Catalog::UsageOf(*entry)] { catalog_.NoteChange(*entry, before); });
      RunSlice([&] {
        mutex_.AssertHeld();
        return more = entry->list.sequence().RelocateStep(must_move, next_block_, kBlocksPerStep);
      });
      for (TimerQueue* queue : timers_.all()) {
        if (queue->Test(*entry, must_move)) queue->Relocate(*entry);
      }
    }
    if (more) return UnlockAndYield(guard);
  }
  if (catalog_.Test(*entry, must_move)) {
    catalog_.Relocate(entry, [&](Entry& from, Entry& to) {
      for (TimerQueue* queue : timers_.all()) queue->Pass(from, to);
    });
  }
  pending_.pop_back();
  next_block_ = 0;
}

void Defragmenter::EndPass() {
  pending_.clear();
  is_in_pass_ = has_scanned_all_ = false;
  cursor_ = next_block_ = 0;
  stuck_bytes_ = pool_.EndEvacuation();
  const Clock::time_point now = Clock::now();
  next_retry_ = now + std::chrono::seconds(1) + kRestAfterFailure * (now - pass_start_);
  ++passes_;
}

}  // namespace memlink
