// Long work on a list goes in slices, between which other commands get its lock.
#pragma once

#include <chrono>
#include <mutex>
#include <thread>

#include "base/give_way.h"
#include "base/rw_lock.h"

namespace memlink {

// Calls `step` until it returns false or the slice's time is up.
template <typename Step>
void RunSlice(Step step) {
  const auto deadline = std::chrono::steady_clock::now() + std::chrono::microseconds(400);
  while (step() && std::chrono::steady_clock::now() < deadline) GiveWay();
}

// After unlocking. The lock is not fair, so this lets a sleeping waiter wake, and run a batch of
// commands.
inline void YieldToWaiters() { std::this_thread::sleep_for(std::chrono::microseconds(400)); }

inline void UnlockAndYield(std::unique_lock<RwLock>& guard) {
  const bool contended = guard.mutex()->contended();
  guard.unlock();
  if (contended) YieldToWaiters();
}

}  // namespace memlink
