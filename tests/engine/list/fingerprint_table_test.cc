// The table under the value index.
#include "engine/list/fingerprint_table.h"

#include <gtest/gtest.h>

#include <map>
#include <set>

#include "engine/list/pool.h"
#include "tests/support/random.h"

namespace memlink {
namespace {

TEST(FingerprintTable, AgreesWithAMapAsItGrowsSplitsAndShrinks) {
  Pool pool;
  FingerprintTable table(&pool);
  std::map<uint32_t, std::multiset<uint32_t>> model;
  Random random(1);
  for (int i = 0; i < 60'000; ++i) {
    // Ids grow to 32 bits, so that segments have entries of each width.
    const auto some_id = [&]() -> uint32_t { return random.Next() >> (63 - i / 1875); };
    // Some crowd together at either end, where a segment overflows.
    const uint32_t near_end = random.Below(100) * (random.OneIn(2) ? 1 : -1);
    const uint32_t fingerprint = (random.OneIn(100) ? near_end : random.Next())
                                 << (32 - FingerprintTable::kFingerprintBits);
    uint32_t id = some_id();
    ASSERT_EQ(table.Insert(fingerprint, id), model[fingerprint].size() + 1);
    if (random.OneIn(2)) {
      const uint32_t old_id = std::exchange(id, some_id());
      table.Replace(fingerprint, old_id, id);
    }
    model[fingerprint].insert(id);
  }
  const size_t full_bytes = pool.used_bytes();
  for (const auto& [fingerprint, ids] : model) {
    std::multiset<uint32_t> found;
    for (auto left = table.Find(fingerprint); !left.empty(); left = table.Find(fingerprint))
      table.Erase(fingerprint, *found.insert(left[random.Below(left.size())]));
    ASSERT_EQ(found, ids);
  }
  EXPECT_LT(pool.used_bytes(), full_bytes / 8);
}

}  // namespace
}  // namespace memlink
