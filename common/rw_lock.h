// A four-byte reader-writer lock, small enough to give every list its own.
//
// Waiting writers keep new readers out. A thread that will hold the lock for long says so first;
// the *UnlessSlow calls then give up rather than wait, which keeps workers free.
#pragma once

#include <atomic>
#include <cstdint>

namespace memlink {

class RwLock {
 public:
  // These have the standard's names, for std::lock_guard and std::shared_lock.
  void lock() {
    if (!try_lock()) Acquire(/*exclusive=*/true, /*unless_slow=*/false);
  }
  bool try_lock() {
    uint32_t state = state_.load(std::memory_order_relaxed);
    return (state & (kWriter | kReaders)) == 0 && Swap(state, (state | kWriter) & ~kWriterWaits);
  }
  void unlock() {
    if (state_.fetch_sub(kWriter, std::memory_order_release) & kSleepers) Wake();
  }
  void lock_shared() {
    if (!TryShared()) Acquire(/*exclusive=*/false, /*unless_slow=*/false);
  }
  bool try_lock_shared() { return TryShared(); }
  void unlock_shared() {
    const uint32_t state = state_.fetch_sub(1, std::memory_order_release);
    if ((state & kReaders) == 1 && (state & kSleepers)) Wake();
  }

  bool LockUnlessSlow() { return try_lock() || Acquire(/*exclusive=*/true, /*unless_slow=*/true); }
  bool LockSharedUnlessSlow() {
    return TryShared() || Acquire(/*exclusive=*/false, /*unless_slow=*/true);
  }

  // These go around the locking and unlocking of a long holder.
  void BeginSlow() {
    if (state_.fetch_add(kOneSlow, std::memory_order_relaxed) & kSleepers) Wake();
  }
  void EndSlow() { state_.fetch_sub(kOneSlow, std::memory_order_relaxed); }

  // For a holder: whether another thread is known to wait.
  bool contended() const {
    return (state_.load(std::memory_order_relaxed) & (kWriterWaits | kSleepers)) != 0;
  }

 private:
  // | slow holders: 13 | sleepers | a writer waits | writer | readers: 16 |
  static constexpr uint32_t kReaders = 0xffff;
  static constexpr uint32_t kWriter = 1U << 16;
  static constexpr uint32_t kWriterWaits = 1U << 17;
  static constexpr uint32_t kSleepers = 1U << 18;
  static constexpr uint32_t kOneSlow = 1U << 19;

  bool Swap(uint32_t from, uint32_t to) {
    return state_.compare_exchange_strong(from, to, std::memory_order_acquire,
                                          std::memory_order_relaxed);
  }
  bool TryShared() {
    const uint32_t state = state_.load(std::memory_order_relaxed);
    return (state & (kWriter | kWriterWaits)) == 0 && Swap(state, state + 1);
  }
  bool Acquire(bool exclusive, bool unless_slow);
  void Wake();

  std::atomic<uint32_t> state_ = 0;
};

}  // namespace memlink
