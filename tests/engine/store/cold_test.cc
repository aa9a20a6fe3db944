// Lists and durable items that leave memory for the cold store, and its faults.
#include <fmt/format.h>
#include <gtest/gtest.h>

#include <thread>

#include "engine/store/digest.h"
#include "tests/support/simulated_disk.h"
#include "tests/support/test_database.h"
#include "tests/support/test_link.h"

namespace memlink {
namespace {

using testing::IsSubstring;

std::string Cold(std::string_view more = "") {
  return std::string(TestDatabase::kCold).append(more);
}

// Each row takes about 100 bytes.
std::string AddRows(TestDatabase& db, std::string_view key, int count) {
  std::string rows;
  for (int i = 0; i < count; ++i) rows += fmt::format("100 {:100} {}\r\n", i, i % 16);
  return db.Run(fmt::format("minsert {} # -1 create=100/4", key), rows);
}

void MakeLists(TestDatabase& db, int count, int rows) {
  for (int i = 0; i < count; ++i)
    ASSERT_EQ(AddRows(db, fmt::format("l{}", i), rows), fmt::format("200 {}\r\n", rows));
}

bool IsCold(TestDatabase& db, std::string_view key) {
  return db.database().store().catalog().Find(key)->is_cold;
}

void Tidy(TestDatabase& db) {
  while (db.database().store().Maintain()) {
  }
}

// The digest without the log's place.
std::string DigestOf(
    TestDatabase& db, FunctionRef<bool()> go_on = [] { return true; }) {
  Digest digest;
  Position position;
  const Status status = db.database().dumper().TakeSnapshot({}, go_on, digest, position);
  return status.ok() ? fmt::format("{} {} {}", digest.sum(), digest.elements(), digest.items())
                     : std::string(status.message());
}

class ColdTwins : public testing::TestWithParam<uint64_t> {};

// A command that a fault refuses must have changed nothing, so the twin does not get it.
TEST_P(ColdTwins, AServerWhoseDataIsAllColdAnswersAsOneWithout) {
  const uint64_t fails_one_in = GetParam();
  for (uint64_t seed = 1; seed <= FromEnvironment("MEMLINK_TEST_SEEDS", 2); ++seed) {
    Random random(seed);
    SimulatedDisk disks[2];
    TestDatabase plain(disks[0], "block_data_count=3");
    TestDatabase cold(disks[1], Cold("block_data_count=3"));
    cold.FailCold(fails_one_in);
    uint64_t refusals = 0;
    const auto both = [&](const std::string& request, const std::string& data = "") {
      cold.Chill();
      const std::string reply = cold.Run(request, data);
      if (fails_one_in != 0 && reply.starts_with("400")) {
        ++refusals;
      } else {
        ASSERT_EQ(reply, plain.Run(request, data)) << request << ", seed " << seed;
      }
    };
    const auto write = [&] {
      const RandomWrite next(random, 4, /*items=*/true);
      both(next.request, next.data);
      return true;
    };
    for (int step = 0; step < 1500 && !HasFailure(); ++step) {
      write();
      both(fmt::format("range l{} * 0 99 all{}", step % 4, random.OneIn(2) ? " peek" : ""));
      both("merge # * 20 0", fmt::format("l{}\nl{}", step % 4, random.Below(4)));
      if (step % 100 != 0) continue;
      ASSERT_EQ(cold.State(), plain.State()) << seed;
      const std::string expected = DigestOf(plain);
      const std::string found = DigestOf(cold, write);
      if (fails_one_in == 0 || !found.starts_with("cold_dir cannot be read"))
        ASSERT_EQ(found, expected) << seed;
    }
    EXPECT_GT(cold.ColdFigure("cold_loads"), 1500U);
    EXPECT_EQ(refusals != 0, fails_one_in != 0);
    cold.FailCold(0);
    cold.database().store().Clear();
    Tidy(cold);
    for (const char* name :
         {"cold_lists", "cold_items", "cold_bytes", "cold_file_bytes", "list_key_memory"})
      EXPECT_EQ(cold.ColdFigure(name), 0U) << name;
  }
}
INSTANTIATE_TEST_SUITE_P(Faults, ColdTwins, testing::Values(0, 7));

class ColdStoreTest : public testing::Test {
 protected:
  static constexpr size_t kLimit = 200'000;

  SimulatedDisk disk_;
  TestDatabase db_{disk_, Cold(fmt::format("list_memory_max={}", kLimit))};
  Store& store_ = db_.database().store();
};

TEST_F(ColdStoreTest, TheListsThatAreNotUsedLeave) {
  AddRows(db_, "used", 100);
  for (int i = 0; i < 200; ++i) {
    AddRows(db_, fmt::format("l{}", i), 100);
    ASSERT_EQ(db_.Run("count used *", "", ThreadKind::kWorker), "200 100\r\n");
    ASSERT_LT(store_.memory().used_bytes(), kLimit + 2000);
  }
  EXPECT_TRUE(IsCold(db_, "l170"));
  EXPECT_FALSE(IsCold(db_, "l199"));
  Tidy(db_);
  EXPECT_LE(store_.memory().used_bytes(), kLimit - kLimit / 16);
}

TEST_F(ColdStoreTest, AWorkerNeverLoadsAndSomeCommandsNeedNoLoad) {
  MakeLists(db_, 3, 100);
  const std::string totals = db_.Run("stat");
  const std::string figures = db_.Run("stat l0");
  db_.Chill();
  for (const char* request :
       {"count l0 *", "pop l0 head 1", "merge # * 9 0", "rename l0 x", "alter l0 max=9"})
    EXPECT_EQ(db_.Run(request, "l0\nl1", ThreadKind::kWorker), "slow") << request;
  EXPECT_EQ(db_.Run("stat", "", ThreadKind::kWorker), totals);
  EXPECT_EQ(db_.Run("stat l0", "", ThreadKind::kWorker), figures);
  for (const char* request : {"lists 0 10", "expire l1 5", "rmkey l2"})
    EXPECT_NE(db_.Run(request, "", ThreadKind::kWorker), "slow") << request;
  EXPECT_EQ(db_.Run("clean"), "200\r\n");
  EXPECT_TRUE(db_.Dump().ok());
  db_.now += 5;
  Tidy(db_);
  EXPECT_EQ(store_.catalog().list_count(), 1);
  EXPECT_EQ(db_.ColdFigure("cold_loads"), 0U);
}

TEST_F(ColdStoreTest, AListIsWrittenAgainOnlyAfterAChange) {
  MakeLists(db_, 1, 1500);
  for (const char* request : {"count l0 *", "expire l0 500", "delmask l0 99..", "clean l0"}) {
    db_.Chill();
    db_.Run(request);
  }
  db_.Chill();
  EXPECT_EQ(db_.ColdFigure("cold_writes"), 1U);
  db_.Run("pop l0 head 1");
  db_.Chill();
  Tidy(db_);
  EXPECT_EQ(db_.ColdFigure("cold_writes"), 2U);
  EXPECT_EQ(db_.ColdFigure("cold_file_bytes"), db_.ColdFigure("cold_bytes"));
}

TEST_F(ColdStoreTest, OneListMustFitButAMergeNeedNot) {
  MakeLists(db_, 1, 1500);
  EXPECT_PRED_FORMAT2(IsSubstring, "NO_MEMORY this one list", AddRows(db_, "l0", 1000));
  for (const char* key : {"a", "b", "c"}) {
    for (int i = 0; i < 600; ++i)
      db_.Run(fmt::format("insert {} # * 0 create=250/0/sorted", key),
              fmt::format("{:249}{}", i, key));
  }
  const std::string merged = db_.Run("merge # * 3 0", "a\nb\nc");
  for (const char* end : {"0a", "0b", "0c"}) EXPECT_PRED_FORMAT2(IsSubstring, end, merged);
  Tidy(db_);
  EXPECT_LE(store_.memory().used_bytes(), kLimit);
}

TEST_F(ColdStoreTest, AListThatFillsTheMemoryStaysUntilAnotherNeedsIt) {
  MakeLists(db_, 1, 1500);
  db_.settings().list_memory_max_bytes = kLimit / 2;
  Tidy(db_);
  EXPECT_FALSE(IsCold(db_, "l0"));
  AddRows(db_, "other", 1);
  EXPECT_TRUE(IsCold(db_, "l0"));
}

TEST_F(ColdStoreTest, OtherListsLeaveForAnIndex) {
  db_.settings().list_memory_max_bytes = 2 << 20;
  MakeLists(db_, 30, 1000);
  AddRows(db_, "long", 9000);
  EXPECT_EQ(db_.Run("rank long # *", fmt::format("{:100}", 8999)), "200 8999\r\n");
  EXPECT_EQ(store_.indexer().builds(), 1U);
  db_.Chill();
  EXPECT_FALSE(store_.indexer().has_any());
}

TEST_F(ColdStoreTest, AColdListAgesAlsoAfterAFault) {
  db_.Run("insert feed # now 0 create=8/t/order=-1/max_age=10s", "old");
  db_.now += 9;
  db_.Run("insert feed # now 0", "new");
  db_.Chill();
  db_.now += 2;
  db_.FailCold(1);
  Tidy(db_);
  Tidy(db_);
  EXPECT_EQ(db_.ColdFigure("cold_read_errors"), 1U);
  db_.FailCold(0);
  db_.now += 5;
  Tidy(db_);
  EXPECT_PRED_FORMAT2(IsSubstring, "count 1\r\n", db_.Run("stat feed"));
}

TEST_F(ColdStoreTest, AColdQueueIsLoadedForItsFiguresOnlyWhileSomeJobsAreDue) {
  db_.Run("insert q # now+10s 0 create=8/t:8/queue", "a");
  db_.Run("insert q # now+20s 0", "b");
  for (const auto& [figures, loads] :
       {std::pair("due 0\r\nnot_due 2", 0U),
        {"due 1\r\nnot_due 1", 1U},
        {"due 2\r\nnot_due 0\r\ndead 0\r\nwaiting 0\r\noldest_due_ms 14000", 1U}}) {
    db_.Chill();
    EXPECT_PRED_FORMAT2(IsSubstring, figures, db_.Run("stat q"));
    EXPECT_EQ(db_.ColdFigure("cold_loads"), loads);
    db_.now += 12;
  }
}

TEST_F(ColdStoreTest, WithAFullDiskWritesAreRefusedAndReadsGoOnInBoundedMemory) {
  MakeLists(db_, 100, 100);
  db_.cold_disk().fails_one_write_in = 1;
  std::string reply;
  for (int i = 0; i < 9 && !reply.starts_with("400"); ++i) reply = AddRows(db_, "more", 100);
  EXPECT_PRED_FORMAT2(IsSubstring,
                      "NO_MEMORY memory is full, and cold_dir cannot be written: No space", reply);
  for (int i = 0; i < 100; ++i) {
    ASSERT_EQ(db_.Run(fmt::format("count l{} *", i)), "200 100\r\n");
    ASSERT_LT(store_.memory().used_bytes(), kLimit + 25'000);
  }
  EXPECT_EQ(db_.Run("rmkey l0"), "200\r\n");
  EXPECT_TRUE(db_.Dump().ok());
  db_.cold_disk().fails_one_write_in = 0;
  EXPECT_EQ(AddRows(db_, "more", 100), "200 100\r\n");
}

TEST_F(ColdStoreTest, AfterAFailedWriteNoColdListMayChangeForAWhile) {
  SimulatedDisk disk;
  TestDatabase db(disk, Cold("cold_dir=resting;list_memory_max=50k"));
  MakeLists(db, 30, 100);
  db.cold_disk().fails_one_write_in = 1;
  for (int i = 0; i < 30; ++i) db.Run(fmt::format("pop l{} head 1", i));
  EXPECT_PRED_FORMAT2(IsSubstring, "NO_MEMORY", db.Run("pop l9 head 1"));
  EXPECT_LT(db.database().store().memory().used_bytes(), 80'000U);
  EXPECT_EQ(db.ColdFigure("cold_write_errors"), 1U);
}

TEST_F(ColdStoreTest, ItKeepsToItsSizeLimitUntilDataGoesOrTheLimitRises) {
  db_.settings().cold_size_max_bytes = 100'000;
  int count = 0;
  const auto fill = [&] {
    std::string reply;
    while ((reply = AddRows(db_, fmt::format("l{}", count), 100)).starts_with("200")) ++count;
    EXPECT_PRED_FORMAT2(IsSubstring, "cold_size_max is", reply);
    EXPECT_LE(db_.ColdFigure("cold_bytes"), db_.settings().cold_size_max_bytes);
    return count;
  };
  const int first = fill();
  EXPECT_EQ(db_.Run("rmkey l0"), "200\r\n");
  EXPECT_EQ(fill(), first + 1);
  db_.settings().cold_size_max_bytes = 200'000;
  EXPECT_GT(fill(), first + 9);
}

TEST_F(ColdStoreTest, UnreadableDataFailsCommandsAndDumpsAndARestartRecovers) {
  db_.settings().binlog_keep_bytes = 0;
  for (const bool is_item : {false, true}) {
    is_item ? db_.Run("ms item #", "value") : AddRows(db_, "list", 100);
    db_.Chill();
    const std::string state = db_.State();
    db_.cold_disk().fails_one_read_in = 1;
    EXPECT_EQ(db_.Run(is_item ? "mg item v" : "count list *").substr(0, 3), "400");
    EXPECT_EQ(
        db_.Run(is_item ? "ms item # MA" : "insert list # 1 0 create=100/4", "x").substr(0, 3),
        "400");
    EXPECT_PRED_FORMAT2(IsSubstring, "cold_dir cannot be read: block checksum",
                        std::string(db_.Dump().message()));
    EXPECT_EQ(TestDatabase(*disk_.AfterKill(1), TestDatabase::kFrozen).State(), state);
    // Removing it is the other remedy.
    db_.Run(is_item ? "md item" : "rmkey list");
    EXPECT_TRUE(db_.Dump().ok());
  }
}

TEST_F(ColdStoreTest, AnUnreadableColdStoreDoesNotPassForADamagedLog) {
  MakeLists(db_, 2, 10);
  AddRows(db_, "l0", 10);
  const TestDatabase later(*disk_.AfterKill(1), "cold_dir=unreadable;list_memory_max=1");
  EXPECT_EQ(later.opened().code(), Code::kDisk);
  EXPECT_PRED_FORMAT2(testing::IsNotSubstring, "repair", std::string(later.opened().message()));
}

TEST_F(ColdStoreTest, ASlaveAppliesWhatItCouldNotOnceItsDiskWorks) {
  SimulatedDisk disk;
  TestDatabase slave(disk, TestDatabase::kFrozen, db_.now, Role::kSlave);
  replication::Link link;
  Random random(1);
  uint64_t failures = 0;
  for (int step = 0; step < 300; ++step) {
    const RandomWrite write(random, 2, /*items=*/true);
    db_.Run(write.request, write.data);
    slave.Chill();
    slave.FailCold(3);
    failures += replication::TestLink(db_, slave, link).CatchUp().ok() ? 0 : 1;
    ASSERT_FALSE(link.needs_dump);
    slave.FailCold(0);
    ASSERT_TRUE(slave.database().CatchUp().ok());
    ASSERT_TRUE(replication::TestLink(db_, slave, link).CatchUp().ok());
    ASSERT_EQ(slave.State(), db_.State());
  }
  EXPECT_GT(failures, 10U);
}

TEST_F(ColdStoreTest, AReplayThatMakesRoomKeepsAnItemWhoseLifetimeIsRenewedLater) {
  db_.Run("ms renewed # T10", "value");
  for (int i = 0; i < 40; ++i) db_.Run(fmt::format("ms k{} #", i), "value");
  db_.Run("mg renewed T1000");
  EXPECT_EQ(TestDatabase(*disk_.AfterKill(1), Cold(), db_.now + 100).State(), db_.State());
}

TEST_F(ColdStoreTest, DefragmentingMovesTheEntriesOfHotAndColdLists) {
  db_.settings().list_memory_max_bytes = 1 << 20;
  MakeLists(db_, 24'000, 1);
  for (int i = 0; i < 24'000; ++i) {
    if (i % 16 != 0) db_.Run(fmt::format("rmkey l{}", i));
  }
  const std::string state = db_.State();
  Tidy(db_);
  EXPECT_GT(store_.defragmentations(), 0U);
  EXPECT_EQ(db_.State(), state);
  db_.Chill();
  EXPECT_EQ(db_.ColdFigure("cold_lists"), 1500U);
  EXPECT_EQ(db_.State(), state);
}

TEST(ColdThreads, ReadersWritersDumpsAndMaintenanceShareLittleMemory) {
  SimulatedDisk disk;
  TestDatabase db(disk, Cold("block_data_count=4;list_memory_max=20k"));
  std::atomic<int> running = 3;
  std::vector<std::jthread> threads;
  for (uint64_t seed = 1; seed <= 3; ++seed) {
    threads.emplace_back([&, seed] {
      Random random(seed);
      for (int step = 0; step < 2000; ++step) {
        const RandomWrite write(random, 40, /*items=*/true);
        if (db.Run(write.request, write.data, ThreadKind::kWorker) == "slow")
          db.Run(write.request, write.data);
        const std::string keys = fmt::format("l{}\nl{}", random.Below(40), step % 40);
        EXPECT_NE(db.Run("merge # * 9 0", keys)[0], '4');
      }
      --running;
    });
  }
  while (running != 0) {
    db.database().store().Maintain();
    ASSERT_TRUE(db.Dump().ok());
    EXPECT_TRUE(TestDatabase(*disk.AfterKill(1)).opened().ok());
  }
  threads.clear();
  EXPECT_GT(db.ColdFigure("cold_loads"), 100U);
  EXPECT_EQ(TestDatabase(*disk.AfterKill(1)).State(), db.State());
}

}  // namespace
}  // namespace memlink
