// The allocator for lists.
#include "engine/list/pool.h"

#include <gtest/gtest.h>
#include <sys/mman.h>

#include <algorithm>
#include <cstring>
#include <thread>

#include "tests/support/random.h"

namespace memlink {
namespace {

TEST(Pool, ReusesAFreedChunk) {
  Pool pool;
  void* kept = pool.allocate(4096, 8);
  void* freed = pool.allocate(4096, 8);
  pool.deallocate(freed, 4096, 8);
  EXPECT_EQ(pool.allocate(4000, 8), freed);
  EXPECT_NE(freed, kept);
  EXPECT_EQ(pool.used_bytes(), 8192U);
}

TEST(Pool, GivesSurplusMemoryBackToTheSystem) {
  Pool pool;
  std::vector<void*> chunks(10'000);
  for (void*& chunk : chunks) chunk = std::memset(pool.allocate(4096, 8), 1, 4096);
  for (void* chunk : chunks) pool.deallocate(chunk, 4096, 8);
  const auto resident = std::count_if(chunks.begin(), chunks.end(), [](void* chunk) {
    unsigned char in_core = 0;
    return mincore(chunk, 1, &in_core) == 0 && (in_core & 1) != 0;
  });
  EXPECT_LE(resident * 4096, 2 << 20);
}

TEST(PoolThreads, ChunksOfEverySizeKeepTheirBytes) {
  Pool pool;
  const auto churn = [&](uint64_t seed) {
    Random random(seed);
    std::vector<std::pair<char*, size_t>> held;
    for (int step = 0; step < 6000 || !held.empty(); ++step) {
      if (step < 6000 && (held.empty() || !random.OneIn(3))) {
        const size_t size = 1 + random.Below(uint64_t{1} << random.Below(17));
        held.emplace_back(static_cast<char*>(pool.allocate(size, 8)), size);
        std::memset(held.back().first, static_cast<char>(size), size);
        continue;
      }
      std::swap(held[random.Below(held.size())], held.back());
      const auto [chunk, size] = held.back();
      ASSERT_EQ(std::string_view(chunk, size).find_first_not_of(static_cast<char>(size)),
                std::string_view::npos);
      pool.deallocate(chunk, size, 8);
      held.pop_back();
    }
  };
  {
    const std::jthread threads[] = {std::jthread(churn, 1), std::jthread(churn, 2),
                                    std::jthread(churn, 3)};
  }
  EXPECT_EQ(pool.used_bytes(), 0U);
}

}  // namespace
}  // namespace memlink
