// The waiting half of RwLock: spin briefly, then sleep on a futex.
#include "common/rw_lock.h"

#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <climits>

namespace memlink {
namespace {

// A few microseconds, which outlasts nearly every hold.
constexpr int kSpins = 150;

void Pause() {
#if defined(__x86_64__)
  __builtin_ia32_pause();
#elif defined(__aarch64__)
  asm volatile("yield");
#endif
}

}  // namespace

bool RwLock::Acquire(bool exclusive, bool unless_slow) {
  const uint32_t blockers = kWriter | (exclusive ? kReaders : kWriterWaits);
  for (int spins = 0;; ++spins) {
    if (exclusive ? try_lock() : TryShared()) return true;
    const uint32_t state = state_.load(std::memory_order_relaxed);
    if ((state & blockers) == 0) continue;
    if (unless_slow && state >= kOneSlow) {
      if (exclusive) {
        // The flag may be ours. Any other waiting writer wakes and raises it again.
        state_.fetch_and(~kWriterWaits, std::memory_order_relaxed);
        Wake();
      }
      return false;
    }
    const bool sleep = spins >= kSpins;
    const uint32_t waiting = state | (exclusive ? kWriterWaits : 0) | (sleep ? kSleepers : 0);
    if (waiting != state && !Swap(state, waiting)) continue;
    if (sleep) {
      syscall(SYS_futex, &state_, FUTEX_WAIT_PRIVATE, waiting, nullptr, nullptr, 0);
    } else {
      Pause();
    }
  }
}

void RwLock::Wake() {
  if (state_.fetch_and(~kSleepers, std::memory_order_relaxed) & kSleepers) {
    syscall(SYS_futex, &state_, FUTEX_WAKE_PRIVATE, INT_MAX, nullptr, nullptr, 0);
  }
}

}  // namespace memlink
