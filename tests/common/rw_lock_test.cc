// The lock that every list has.
#include "common/rw_lock.h"

#include <gtest/gtest.h>

#include <future>
#include <thread>

#include "tests/support/random.h"

namespace memlink {
namespace {

TEST(RwLockThreads, ReadersHoldItTogether) {
  RwLock lock;
  lock.lock_shared();
  EXPECT_TRUE(std::async(std::launch::async, [&] { return lock.LockSharedUnlessSlow(); }).get());
  EXPECT_FALSE(lock.try_lock());
}

TEST(RwLockThreads, AWaiterGivesUpWhenTheHolderTurnsOutSlow) {
  RwLock lock;
  lock.lock_shared();
  auto writer = std::async(std::launch::async, [&] { return lock.LockUnlessSlow(); });
  while (!lock.contended()) std::this_thread::yield();
  lock.BeginSlow();
  EXPECT_FALSE(writer.get());
  EXPECT_TRUE(lock.LockSharedUnlessSlow()) << "the writer that left must not keep readers out";
}

TEST(RwLockThreads, WritersExcludeEveryoneAndNobodySleepsForEver) {
  RwLock lock;
  int left = 0;
  int right = 0;
  std::atomic<int> writes = 0;
  const auto work = [&](uint64_t seed) {
    Random random(seed);
    for (int i = 0; i < 20'000; ++i) {
      const bool slow = random.OneIn(50);
      const bool exclusive = random.OneIn(2);
      if (slow) {
        lock.BeginSlow();
        exclusive ? lock.lock() : lock.lock_shared();
      } else if (!(exclusive ? lock.LockUnlessSlow() : lock.LockSharedUnlessSlow())) {
        continue;
      }
      EXPECT_EQ(left, right);
      if (exclusive) ++left;
      if (random.OneIn(100)) std::this_thread::yield();
      if (exclusive) ++right;
      if (exclusive) ++writes;
      if (slow) lock.EndSlow();
      exclusive ? lock.unlock() : lock.unlock_shared();
    }
  };
  std::vector<std::jthread> threads(6);
  for (size_t i = 0; i < threads.size(); ++i) threads[i] = std::jthread(work, i);
  threads.clear();
  EXPECT_EQ(right, writes);
}

}  // namespace
}  // namespace memlink
