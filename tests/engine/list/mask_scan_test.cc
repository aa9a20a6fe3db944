// Holds each SIMD target that this processor has against the filter's plain meaning.
#include "engine/list/mask_scan.h"

#include <gtest/gtest.h>
#include <hwy/targets.h>

#include "base/on_exit.h"
#include "tests/support/list_fixture.h"

namespace memlink {
namespace {

void CheckScan(Random& random, const Schema& schema, int count) {
  const RandomFilter filter(random, schema, static_cast<Selection>(random.Below(3)));
  // Of just the right size, so that AddressSanitizer sees any read past the end.
  const size_t mask_bytes = schema.mask_bytes();
  std::vector<char> column(count * mask_bytes);
  Block::Bitmap expected{};
  int passing = 0;
  for (int i = 0; i < count; ++i) {
    const uint64_t mask = RandomMask(random, schema) | random.Below(2);
    std::memcpy(&column[i * mask_bytes], &mask, mask_bytes);
    ASSERT_EQ(filter.filter().Passes(mask), filter.Passes(mask)) << filter.text();
    if (!filter.Passes(mask)) continue;
    expected[i / 64] |= uint64_t{1} << i % 64;
    ++passing;
  }
  Block::Bitmap bitmap{};
  ASSERT_EQ(
      ScanMasks(filter.filter(), {}, column.data(), schema.mask_bytes(), count, bitmap.data()),
      passing);
  ASSERT_EQ(bitmap, expected) << filter.text() << " on " << count;
}

TEST(MaskScan, EveryTargetAgreesWithTheScalarFilter) {
  const std::vector<int64_t> targets = hwy::SupportedAndGeneratedTargets();
  ASSERT_FALSE(targets.empty());
  const OnExit restore([] { hwy::SetSupportedTargetsForTest(0); });
  for (const int64_t target : targets) {
    hwy::SetSupportedTargetsForTest(target);
    std::printf("target %s\n", hwy::TargetName(target));
    Random random(1);
    for (const char* format :
         {"1 0", "1 7", "1 4:3", "1 15", "1 8:1:6", "1 31", "1 9:17:5", "1 32:31", "1 1:32:7"}) {
      SCOPED_TRACE(fmt::format("{} with {}", hwy::TargetName(target), format));
      const Schema schema(OptionsOf(format), 512, nullptr);
      for (int count = 0; count <= 260; ++count)
        ASSERT_NO_FATAL_FAILURE(CheckScan(random, schema, count));
    }
  }
}

}  // namespace
}  // namespace memlink
