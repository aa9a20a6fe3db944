// What long lists cost, counted in blocks visited and bytes held rather than in time.
#include <gtest/gtest.h>

#include <map>
#include <numeric>

#include "engine/list/list_builder.h"
#include "tests/support/list_fixture.h"

namespace memlink {
namespace {

constexpr auto kAgree = [] { return Status(); };

class LongList : public testing::Test {
 protected:
  static std::string Value(uint64_t number) { return fmt::format("v{:011}", number); }

  void Fill(uint64_t count, FunctionRef<Row(uint64_t)> row_of) {
    for (uint64_t i = 0; i < count; ++i) {
      const Row row = row_of(i);
      const Element element{row.first, row.second};
      Budget budget;
      MEMLINK_CHECK(list_.Insert({&element, 1}, 0, budget, kAgree).ok());
    }
  }
  Filter FilterOf(std::string_view text, Selection selection = Selection::kVisible) {
    Filter filter(selection);
    MEMLINK_CHECK(filter.Parse(schema_, text, 0).ok());
    return filter;
  }
  void BuildIndex() {
    while (list_.sequence().BuildIndexStep()) {
    }
  }

  Pool pool_;
  Schema schema_{OptionsOf("12 4:2"), 512, &pool_};
  List list_{&schema_};
};

// The budget is for a few comparisons, where a scan of the equal values would need 100,000.
TEST(Queue, AReceiptFindsItsJobAmongEqualValuesAndEqualTimesWithoutAScan) {
  for (const bool has_equal_times : {false, true}) {
    Pool pool;
    const Schema schema(OptionsOf("12 t:8 queue"), 512, &pool);
    List queue(&schema);
    const auto job_of = [&](uint64_t i) {
      return has_equal_times ? Row(fmt::format("v{}", i), 7 << 1) : Row("same", i << 1);
    };
    for (uint64_t i = 0; i < 100'000; ++i) {
      const Row row = job_of(i);
      const Element job{row.first, row.second};
      Budget budget;
      ASSERT_TRUE(queue.Insert({&job, 1}, 0, budget, kAgree).ok());
    }
    const auto finish = [&](const std::string& value, const std::string& receipt) {
      Filter condition(Selection::kAll);
      EXPECT_TRUE(condition.Parse(schema, receipt, 0).ok());
      Budget budget(2);
      return queue.Remove(value, budget, kAgree, &condition).code();
    };
    const auto finish_job = [&](uint64_t i) {
      return finish(job_of(i).first, fmt::format("{}:0", job_of(i).second >> 1));
    };
    EXPECT_EQ(finish_job(99'000), has_equal_times ? Code::kNeedsIndex : Code::kOk);
    while (queue.sequence().BuildIndexStep()) {
    }
    EXPECT_EQ(finish_job(99'500), Code::kOk);
    EXPECT_EQ(finish(job_of(5).first, "900000:0"), Code::kNoMatch);
    EXPECT_EQ(finish("other", "7:0"), Code::kNoValue);
  }
}

TEST(LongValues, TakeLittleMoreThanTheirBytesWhereverTheyGoAmongShortOnes) {
  Pool pool;
  const Schema schema(OptionsOf("32768 4"), 512, &pool);
  List list(&schema);
  Random random(1);
  size_t bytes = 0;
  for (uint64_t i = 0; i < 21'000; ++i) {
    const std::string value(i < 20'000 ? 12 : 2048 << random.Below(5), 'x');
    const Element element{value, 0};
    Budget budget;
    ASSERT_TRUE(list.Insert({&element, 1}, random.Below(i + 1), budget, kAgree).ok());
    bytes += value.size();
  }
  EXPECT_LT(pool.used_bytes(), bytes * 3 / 2);
}

// Redis 5767.
TEST_F(LongList, TheLastPageAndOnePastTheEndVisitNoMoreBlocksThanTheFirst) {
  Fill(1'000'000,
       [](uint64_t i) { return Row(Value(i), (i % 16) << 1 | (i % 10 == 0 ? kTagBit : 0)); });
  for (const char* text : {"*", "3:", "1,5-7:"}) {
    const Filter filter = FilterOf(text);
    Budget no_scan(0);
    uint64_t passing = 0;
    ASSERT_TRUE(list_.Count(filter, passing, no_scan).ok());
    for (const uint64_t from : {uint64_t{0}, passing / 2, passing - 20, passing, passing + 5000}) {
      RowCollector page;
      Budget few_blocks(from < passing ? 6 : 0);
      ASSERT_TRUE(list_.Range(filter, false, from, 20, page, few_blocks).ok())
          << text << " " << from;
      EXPECT_EQ(page.rows.size(), from < passing ? 20U : 0U);
    }
  }
}

TEST(OrderedList, ARangeOnTheFirstOrderingFieldVisitsOnlyTheBlocksAtItsEnds) {
  Pool pool;
  const Schema schema(OptionsOf("0 s50:3 order=-1"), 512, &pool);
  List list(&schema);
  for (int64_t i = -300'000; i < 300'000; ++i) {
    const IntegerValue value(i + 300'000);
    const Element element{value.view(),
                          schema.fields()[0].MaskOf(i * 1000) | schema.fields()[1].MaskOf(i & 7)};
    list.sequence().Insert(list.sequence().Seek(element), element);
  }
  for (const auto& [text, expected] : {std::pair("-5000000..94999000", 100'000U),
                                       {"..-1", 300'000U},
                                       {"!0..7999:3", 74'999U},
                                       {"-9000..-2000,200000000..", 100'008U},
                                       {"17..18", 0U}}) {
    Filter filter(Selection::kVisible);
    ASSERT_TRUE(filter.Parse(schema, text, 0).ok());
    Budget few_blocks(150);
    uint64_t passing = 0;
    RowCollector page;
    ASSERT_TRUE(list.Count(filter, passing, few_blocks).ok()) << text;
    ASSERT_TRUE(list.Range(filter, true, passing / 2, 20, page, few_blocks).ok()) << text;
    EXPECT_EQ(passing, expected);
    EXPECT_EQ(page.rows.size(), std::min(expected, 20U));
  }
}

TEST_F(LongList, AFilterOnTwoFieldsSkipsBlocksThatCannotMatch) {
  Fill(100'000,
       [](uint64_t i) { return Row(Value(i), (i % 16) << 1 | (i == 50'003 ? 2 << 5 : 0)); });
  Budget one_block(1);
  uint64_t passing = 0;
  ASSERT_TRUE(list_.Count(FilterOf("3:2"), passing, one_block).ok());
  EXPECT_EQ(passing, 1U);
  Budget too_little(100);
  EXPECT_EQ(list_.Count(FilterOf("3:0"), passing, too_little).code(), Code::kSlow);
}

TEST_F(LongList, HeadInsertsLeaveNearlyFullBlocksAndNoIndex) {
  Fill(200'000, [](uint64_t i) { return Row(Value(i), 0); });
  const Usage usage = list_.sequence().usage();
  EXPECT_LT(usage.slots - usage.visible, 512 + 200'000 / 64);
  EXPECT_LT(usage.allocated_bytes, 200'000 * 14.2);
  EXPECT_EQ(static_cast<size_t>(usage.allocated_bytes), pool_.used_bytes());
  EXPECT_FALSE(list_.sequence().has_index());
  BuildIndex();
  EXPECT_LT(list_.sequence().usage().allocated_bytes - usage.allocated_bytes, 200'000 * 6);
}

TEST_F(LongList, AFewInsertsIntoEachBlockOfAFreshListSplitOnlyItsOldestBlocks) {
  Fill(200'000, [](uint64_t i) { return Row(Value(i), 0); });
  const uint32_t blocks = list_.sequence().block_count();
  const std::string value = Value(0);
  const Element element{value, 0};
  for (uint64_t position = 1; position < 200'000; position += 110) {
    Budget budget;
    ASSERT_TRUE(list_.Insert({&element, 1}, position, budget, kAgree).ok());
  }
  EXPECT_LE(list_.sequence().block_count(), blocks + 16);
}

TEST_F(LongList, InsertsAllOverAFreshListAddAtMostHalfToEachElement) {
  Fill(60'000, [](uint64_t i) { return Row(Value(i), 0); });
  const std::string value = Value(0);
  const Element element{value, 0};
  Random random(1);
  for (uint64_t size = 60'000; size < 120'000; ++size) {
    Budget budget;
    ASSERT_TRUE(list_.Insert({&element, 1}, random.Below(size), budget, kAgree).ok());
    ASSERT_LT(pool_.used_bytes(), size * 21) << size;
  }
}

TEST_F(LongList, ManyEqualValuesTakeOneIndexEntryABlock) {
  Fill(300'000, [](uint64_t i) { return Row(i < 290'000 ? Value(0) : Value(i), (i % 16) << 1); });
  const int64_t before = list_.sequence().usage().allocated_bytes;
  BuildIndex();
  EXPECT_LT(list_.sequence().usage().allocated_bytes - before, 200'000);
  for (uint64_t i = 290'000; i-- > 0;) {
    Budget none(0);
    Place place;
    ASSERT_EQ(list_.sequence().Find(Value(0), none, place), Code::kOk);
    ASSERT_EQ(list_.sequence().block(place.block).mask(place.index), (i % 16) << 1);
    list_.sequence().Erase(place);
  }
  list_.sequence().CheckInvariants();
}

// Remembers the largest allocation, which is the most that one insert can have had to move.
struct WatchedMemory final : std::pmr::memory_resource {
  void* do_allocate(size_t bytes, size_t alignment) override {
    largest = std::max(largest, bytes);
    return pool.allocate(bytes, alignment);
  }
  void do_deallocate(void* chunk, size_t bytes, size_t alignment) override {
    pool.deallocate(chunk, bytes, alignment);
  }
  bool do_is_equal(const memory_resource& other) const noexcept override { return this == &other; }

  Pool pool;
  size_t largest = 0;
};

TEST_F(LongList, AnIndexStaysWithinItsEstimateAndGrowsInSmallStepsHoweverValuesRepeat) {
  constexpr uint64_t kValues = 6000;
  WatchedMemory memory;
  const Schema schema(OptionsOf("12 4"), 512, &pool_, &memory);
  Sequence sequence(&schema);
  for (int copies = 1; copies <= 45; ++copies) {
    for (uint64_t i = 0; i < kValues; ++i) sequence.Insert(sequence.End(true), {Value(i), 0});
    while (sequence.BuildIndexStep()) {
    }
    EXPECT_LE(sequence.index_bytes(), ValueIndex::BytesFor(sequence.size())) << copies;
  }
  EXPECT_LE(memory.largest, 32U << 10);
  sequence.CheckInvariants();
}

TEST_F(LongList, ABatchForAUniqueListWithoutAnIndexIsOneScan) {
  const Schema schema(OptionsOf("12 4 unique"), 512, &pool_);
  List list(&schema);
  for (uint64_t i = 0; i < 100'000; ++i)
    list.sequence().Insert(list.sequence().End(true), {Value(i), 0});
  std::vector<std::string> values(1000);
  std::vector<Element> rows(values.size());
  for (size_t i = 0; i < rows.size(); ++i) rows[i] = {values[i] = Value(100'000 + i), 0};
  Budget one_scan(30'000, /*scan_for_values=*/true);
  EXPECT_TRUE(list.Insert(rows, kEndPosition, one_scan, kAgree).ok());
  EXPECT_FALSE(list.sequence().has_index());
}

TEST_F(LongList, ARefusedBatchNamesItsFirstDuplicateWithOrWithoutAnIndex) {
  const Schema schema(OptionsOf("12 4 unique"), 512, &pool_);
  List list(&schema);
  for (uint64_t i = 0; i < 10'000; ++i)
    list.sequence().Insert(list.sequence().End(true), {fmt::to_string(i), 0});
  const std::vector<Element> rows = {{"new", 0}, {"7", 0}, {"3", 0}, {"new", 0}};
  for (const bool has_index : {false, true}) {
    ASSERT_EQ(list.sequence().has_index(), has_index);
    Budget budget(INT64_MAX, /*scan_for_values=*/true);
    EXPECT_EQ(list.Insert(rows, 0, budget, kAgree).message(),
              "value '7' would be in this unique list twice");
    while (list.sequence().BuildIndexStep()) {
    }
  }
}

TEST_F(LongList, CompactionGoesInStepsAndGivesBackWhatErasingLeft) {
  Fill(100'000, [](uint64_t i) { return Row(Value(i), (i % 16) << 1); });
  Sequence& sequence = list_.sequence();
  Budget budget;
  uint64_t removed = 0;
  ASSERT_TRUE(list_.RemoveAll(FilterOf("0-6:", Selection::kAll), removed, budget, kAgree).ok());
  EXPECT_FALSE(sequence.WantsCompaction(0.5));
  ASSERT_TRUE(list_.RemoveAll(FilterOf("7-11:", Selection::kAll), removed, budget, kAgree).ok());
  ASSERT_TRUE(sequence.WantsCompaction(0.5));
  const std::vector<Row> rows = RowsOf(list_);
  sequence.BeginCompaction();
  int steps = 1;
  while (sequence.CompactStep(10)) ++steps;
  EXPECT_GT(steps, 25);
  EXPECT_FALSE(sequence.WantsCompaction(1));
  EXPECT_LT(pool_.used_bytes(), 25'000U * 15);
  EXPECT_EQ(RowsOf(list_), rows);
}

TEST_F(LongList, MovesFromAllOverKeepBlocksFourFifthsFullWithoutCompaction) {
  constexpr uint64_t kLength = 60'000;
  Fill(kLength, [](uint64_t i) { return Row(Value(i), (i % 16) << 1); });
  BuildIndex();
  Sequence& sequence = list_.sequence();
  Random random(1);
  std::vector<uint64_t> moved_at(kLength);
  std::iota(moved_at.begin(), moved_at.end(), 0);
  for (uint64_t time = kLength; time < 3 * kLength; ++time) {
    const uint64_t number = random.Below(kLength);
    Budget budget;
    ASSERT_TRUE(list_.Move(Value(number), 0, budget, kAgree).ok());
    moved_at[number] = time;
    sequence.Tidy(0.5);
    ASSERT_LT(sequence.usage().slots, kLength * 5 / 4);
  }
  sequence.CheckInvariants();
  EXPECT_LT(pool_.used_bytes(), kLength * 22);
  std::map<uint64_t, Row, std::greater<>> newest_first;
  for (uint64_t i = 0; i < kLength; ++i) newest_first[moved_at[i]] = {Value(i), (i % 16) << 1};
  std::vector<Row> expected;
  expected.reserve(kLength);
  for (const auto& [time, row] : newest_first) expected.push_back(row);
  EXPECT_EQ(RowsOf(list_), expected);
}

TEST_F(LongList, ABlockFilledToItsLastByteCanStillBeCopiedAndLoaded) {
  const Schema schema(OptionsOf("255 4"), 512, &pool_);
  List list(&schema);
  Random random(1);
  for (int i = 0; i < 100'000; ++i) {
    const std::string value = random.Bytes(1 + random.Below(40));
    const Element element{value, 0};
    list.sequence().Insert(list.sequence().End(true), element);
  }
  list.sequence().CheckInvariants();
  const std::vector<Row> rows = RowsOf(list);
  list.sequence().BeginCompaction();
  while (list.sequence().CompactStep(100)) {
  }
  EXPECT_EQ(RowsOf(list), rows);
}

TEST_F(LongList, ASavedBlockLargerThanAnyInMemoryLoadsInPieces) {
  const std::string masks(500, '\2');
  const std::string values(size_t{500} * 12, 'v');
  ListBuilder builder(list_.sequence());
  ASSERT_TRUE(builder.Add(0, {500, 12, masks, "", values}));
  ASSERT_TRUE(builder.Finish());
  EXPECT_EQ(RowsOf(list_), std::vector<Row>(500, {std::string(12, 'v'), 2}));
}

TEST_F(LongList, AShortListIsOneSmallAllocation) {
  Fill(10, [](uint64_t i) { return Row(Value(i), 0); });
  EXPECT_EQ(list_.sequence().tree(), nullptr);
  EXPECT_LE(pool_.used_bytes(), 144U);
}

}  // namespace
}  // namespace memlink
