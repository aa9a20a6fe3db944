// The store's memory: indexes at the limit, and lists that are moved together.
#include <fmt/format.h>
#include <gtest/gtest.h>

#include <thread>

#include "tests/support/simulated_disk.h"
#include "tests/support/test_database.h"

namespace memlink {
namespace {

class MemoryTest : public testing::Test {
 protected:
  static std::string Value(int number) { return fmt::format("v{:011}", number); }
  static void Fill(TestDatabase& db, const std::string& key, int length) {
    ASSERT_EQ(db.Run("create " + key + " 12 4"), "200\r\n");
    std::string rows;
    for (int i = 0; i < length; ++i) rows += fmt::format("12 {} {}\r\n", Value(i), i % 16);
    ASSERT_TRUE(db.Run("minsert " + key + " # -1", rows).starts_with("200"));
  }
  // Leaves every twentieth of many lists, among them ones with a tree, an index or a lifetime.
  void Scatter() {
    for (int i = 0; i < kLists; ++i) {
      const std::string key = fmt::format("l{}", i);
      Fill(db_, key, i % 700 == 0 ? 3000 : i % 70 == 0 ? 100 : 12);
      db_.Run("rank " + key + " # *", "missing");
      if (i % 3 == 0) db_.Run("expire " + key + " 100");
    }
    for (int i = 0; i < kLists; ++i) {
      if (i % 20 != 0) db_.Run(fmt::format("rmkey l{}", i));
    }
  }
  void Settle() {
    while (store_.Maintain()) {
    }
  }

  static constexpr int kLists = 12'000;
  SimulatedDisk disk_;
  TestDatabase db_{disk_, "block_data_count=16"};
  Store& store_ = db_.database().store();
};

TEST_F(MemoryTest, ListsThatAreMovedTogetherKeepTheirRowsIndexesAndLifetimes) {
  Scatter();
  const std::string state = db_.State();
  const size_t before = db_.pool().reclaimable_bytes();
  Settle();
  EXPECT_LT(db_.pool().reclaimable_bytes(), before / 4);
  EXPECT_EQ(db_.State(), state);
  EXPECT_EQ(db_.Run("rank l700 # *", Value(2999)), "200 2999\r\n");
  db_.now += 100;
  Settle();
  EXPECT_EQ(store_.expired_lists(), kLists / 60);
  for (int i = 0; i < kLists; i += 20) db_.Run(fmt::format("rmkey l{}", i));
  Settle();
  EXPECT_EQ(db_.used_bytes(), 0U);
  EXPECT_EQ(store_.catalog().total_usage().allocated_bytes, 0);
}

TEST_F(MemoryTest, ListsAreMovedAndShrunkUnderADumpAndWhileAllocationsFail) {
  Scatter();
  Fill(db_, "shrinking", 30'000);
  Random random(1);
  int popped = 0;
  const auto interfere = [&] {
    // The first pop opens the list's snapshot, and the rest leave it a tree that is far too large.
    for (; popped < 3; ++popped) db_.Run("pop shrinking tail 9900");
    if (random.OneIn(3)) db_.memory().FailAfter(static_cast<int64_t>(random.Below(200)));
    for (int step = 0; step < 40; ++step) store_.Maintain();
    db_.memory().Restore();
    return true;
  };
  ASSERT_TRUE(db_.database().dumper().Dump(interfere).ok());
  EXPECT_GT(store_.defragmentations(), 0U);
  EXPECT_EQ(TestDatabase(*disk_.AfterKill(1)).State(), db_.State());
}

TEST_F(MemoryTest, AReplayKeepsToTheLimitUnlessScansWouldMakeItEndless) {
  Fill(db_, "board", 50'000);
  const std::string tight =
      fmt::format("block_data_count=16;list_memory_max={}", db_.used_bytes() + 100'000);
  const auto builds_after_deleting = [&](int from, int to) {
    for (int i = from; i > to; --i) db_.Run("del board #", Value(i));
    const auto disk = disk_.AfterKill(1);
    TestDatabase later(*disk, tight);
    EXPECT_EQ(later.State(), db_.State());
    EXPECT_EQ(later.database().store().memory().index_bytes(), 0U);
    return later.database().store().indexer().builds();
  };
  EXPECT_EQ(builds_after_deleting(49'999, 49'990), 0U);
  EXPECT_EQ(builds_after_deleting(49'990, 48'000), 1U);
}

TEST_F(MemoryTest, AWriteIsNotRefusedForAnIndexThatCannotBeGivenUpJustNow) {
  Fill(db_, "board", 20'000);
  db_.Run("create other 4 0");
  db_.settings().list_memory_max_bytes = db_.used_bytes() + 400'000;
  db_.Run("rank board # *", "missing");
  db_.settings().list_memory_max_bytes -= 300'000;
  {
    const Catalog::Ref entry = store_.catalog().Find("board");
    const ListGuard long_read(entry->lock, /*exclusive=*/false, ThreadKind::kLongWork);
    EXPECT_EQ(db_.Run("insert other # * 0", "x"), "200\r\n");
    EXPECT_NE(store_.memory().index_bytes(), 0U);
  }
  Settle();
  EXPECT_EQ(store_.memory().index_bytes(), 0U);
}

// These are the sizes of docs/performance.md, without the table of keys.
TEST(ListSizes, ATimelineTakesLittleMoreThanTheBitsInWhichItsIdsDiffer) {
  constexpr int kLists = 20;
  constexpr int kEach = 200;
  for (const auto& [mean_gap, most_each] :
       {std::pair(uint64_t{500}, 3.7), {uint64_t{40'000} << 22, 7.35}}) {
    SimulatedDisk disk;
    TestDatabase db(disk);
    Random random(1);
    db.Run("create schema 0 4 sorted");
    const size_t before = db.used_bytes();
    for (int list = 0; list < kLists; ++list) {
      const std::string key = fmt::format("feed:{:04}", list);
      db.Run("create " + key + " 0 4 sorted");
      uint64_t id = uint64_t{1} << 60;
      for (int i = 0; i < kEach; ++i) {
        id += 1 + random.Below(2 * mean_gap);
        ASSERT_EQ(db.Run("insert " + key + " # 7 0", fmt::to_string(id)), "200\r\n");
      }
    }
    const size_t filled = db.used_bytes();
    EXPECT_LE(filled - before, most_each * kLists * kEach);
    ASSERT_TRUE(db.database().dumper().Dump([] { return true; }).ok());
    const auto later_disk = disk.AfterKill(1);
    TestDatabase later(*later_disk);
    EXPECT_EQ(later.State(), db.State());
    EXPECT_LE(later.used_bytes(), filled);
  }
}

TEST(ListSizes, TheFirstOrderingFieldTakesOnlyTheBytesInWhichItDiffersWithinABlock) {
  struct Case {
    const char* format;
    int64_t first;
    int64_t step;
    int length;
    int mask_bytes;
  };
  for (const Case each : {Case{"t:4 order=-1", 1'700'000'000'000, 40'000, 200, 4},
                          Case{"t:4 order=1", 1'700'000'000'000, -3, 20'000, 2},
                          Case{"s40:4 order=-1", -5, -1, 20'000, 2}}) {
    SimulatedDisk disk;
    TestDatabase db(disk);
    db.Run(fmt::format("create feed 12 {}", each.format));
    for (int i = 0; i < each.length; ++i) {
      ASSERT_EQ(db.Run(fmt::format("insert feed # {}:7 0", each.first + i * each.step),
                       fmt::format("{:012}", i)),
                "200\r\n");
    }
    ASSERT_TRUE(db.Dump().ok());
    const auto later_disk = disk.AfterKill(1);
    TestDatabase later(*later_disk);
    EXPECT_EQ(later.State(), db.State());
    // With whole masks of 8 bytes, the elements alone would take more.
    for (TestDatabase* server : {&db, &later})
      EXPECT_LT(server->used_bytes() - server->database().store().memory().index_bytes(),
                each.length * (12 + each.mask_bytes + 2) + 500)
          << each.format;
  }
}

TEST(ListSizes, TenValuesOfTwelveBytesTake200BytesWithTheirKey) {
  SimulatedDisk disk;
  TestDatabase db(disk);
  db.Run("create schema 12 4");
  const size_t before = db.used_bytes();
  db.Run("create board:12345 12 4");
  for (int i = 0; i < 10; ++i)
    ASSERT_EQ(db.Run("insert board:12345 # 7 0", "twelve bytes"), "200\r\n");
  EXPECT_LE(db.used_bytes() - before, 200U);
}

using MemoryThreads = MemoryTest;

TEST_F(MemoryThreads, ListsAreMovedBesideTheirReadersAndWriters) {
  Scatter();
  const std::string state = db_.State();
  {
    std::vector<std::jthread> users;
    for (int seed = 1; seed <= 3; ++seed) {
      users.emplace_back([&, seed](const std::stop_token& stop) {
        for (Random random(seed); !stop.stop_requested();) {
          const std::string key = fmt::format("l{}", 20 * random.Below(seed == 1 ? 600 : 3));
          ASSERT_EQ(db_.Run("range " + key + " * 0 1", "", ThreadKind::kWorker),
                    "600 19\r\n12 v00000000000 0\r\n");
          if (seed == 1) ASSERT_EQ(db_.Run("mask " + key + " # 1", Value(1)), "200\r\n");
        }
      });
    }
    Settle();
  }
  EXPECT_GT(store_.defragmentations(), 0U);
  EXPECT_EQ(db_.State(), state);
}

}  // namespace
}  // namespace memlink
