// A slave that logs and confirms records before it applies them.
#include <fmt/format.h>
#include <gtest/gtest.h>

#include "tests/support/simulated_disk.h"
#include "tests/support/test_link.h"

namespace memlink::replication {
namespace {

class BacklogTest : public testing::Test {
 protected:
  BacklogTest() {
    // No thread comes to apply them.
    backlog_.SetSchedule([](std::string_view /*key*/) { return true; });
    master_.Run("create a 8 0");
    master_.Run("insert a # * 0", "old");
    master_.Run("create b 8 0");
    EXPECT_TRUE(Follow().ok());
  }
  Status Follow() { return TestLink(master_, slave_, link_).CatchUp(); }
  // While a long read holds that list of the slave, if it has it.
  Status FollowBeside(const std::string& key) {
    const Catalog::Ref entry = slave_.database().store().catalog().Find(key);
    if (!entry) return Follow();
    const ListGuard guard(entry->lock, /*exclusive=*/false, ThreadKind::kLongWork);
    return Follow();
  }

  SimulatedDisk master_disk_;
  SimulatedDisk slave_disk_;
  TestDatabase master_{master_disk_};
  TestDatabase slave_{slave_disk_, "block_data_count=2", 1'000'000'000, Role::kSlave};
  Backlog& backlog_ = slave_.database().store().backlog();
  Link link_;
};

TEST_F(BacklogTest, OtherListsGoOnAndAReadWaitsForItsOwnList) {
  master_.Run("insert a # * 0", "new");
  master_.Run("insert b # * 0", "x");
  master_.Run("rmkey a");
  master_.Run("create a 4 0");
  ASSERT_TRUE(FollowBeside("a").ok());
  EXPECT_EQ(backlog_.size(), 3U);
  EXPECT_EQ(slave_.Run("count b *", "", ThreadKind::kWorker), "200 1\r\n");
  EXPECT_EQ(slave_.Run("count a *", "", ThreadKind::kWorker), "slow");
  EXPECT_EQ(TestDatabase(*slave_disk_.AfterKill(1)).State(), master_.State());
  EXPECT_EQ(slave_.Run("count a *"), "200 0\r\n");
  EXPECT_EQ(backlog_.size(), 0U);
}

TEST_F(BacklogTest, ARenameWaitsForBothItsListsAndLaterRecordsOfEitherWaitForIt) {
  master_.Run("insert b # * 0", "gone");
  for (int i = 0; i < 2000; ++i) {
    master_.Run("rename a b replace");
    master_.Run("insert a # * 0 create=8/0", std::to_string(i));
    master_.Run("rename b c replace");
  }
  ASSERT_TRUE(FollowBeside("b").ok());
  EXPECT_EQ(slave_.Run("count c *", "", ThreadKind::kWorker), "slow");
  EXPECT_EQ(slave_.Run("range c * 0 9"), "600 10\r\n4 1998 *\r\n");
  ASSERT_TRUE(backlog_.CatchUpAll().ok());
  EXPECT_EQ(slave_.State(), master_.State());
}

TEST_F(BacklogTest, RecordsThatWaitCountTowardAContainersLimit) {
  constexpr int64_t kCeiling = 1 << 20;
  master_.Run("create wide 250 0");
  ASSERT_TRUE(Follow().ok());
  const std::string value(250, 'x');
  master_.Run("insert wide # * 0", value);
  ASSERT_TRUE(FollowBeside("wide").ok());
  slave_.settings().ceilings.slave_list_bytes = kCeiling;
  for (int64_t bytes = 0; bytes < 2 * kCeiling; bytes += 250)
    master_.Run("insert wide # * 0", value);
  EXPECT_EQ(Follow().code(), Code::kNoMemory);
  ASSERT_TRUE(backlog_.CatchUpAll().ok());
  const int64_t used = slave_.database().store().catalog().total_usage().used_bytes;
  EXPECT_LT(used, kCeiling);
  EXPECT_GT(used, kCeiling / 2);
}

TEST_F(BacklogTest, EveryDumpHoldsTheStateAtItsOwnLine) {
  Random random(1);
  uint64_t deferred = 0;
  const auto write_some = [&] {
    for (uint64_t left = random.Below(12); left != 0; --left) {
      const RandomWrite write(random, 4, /*items=*/true);
      master_.Run(write.request, write.data);
    }
    EXPECT_TRUE(FollowBeside(fmt::format("l{}", random.Below(4))).ok());
    deferred += backlog_.size();
    if (random.OneIn(3)) slave_.Run(fmt::format("count l{} *", random.Below(4)));
    return true;
  };
  for (int round = 0; round < 40 && !HasFailure(); ++round) {
    write_some();
    int slices = 0;
    ASSERT_TRUE(slave_.database().dumper().Dump([&] { return ++slices > 5 || write_some(); }).ok());
    ASSERT_EQ(TestDatabase(*slave_disk_.AfterKill(1)).State(), master_.State());
  }
  ASSERT_TRUE(slave_.database().CatchUp().ok());
  EXPECT_EQ(slave_.State(), master_.State());
  EXPECT_GT(deferred, 100U);
}

TEST_F(BacklogTest, ARecordThatFindsNoMemoryStaysAndIsTriedAgain) {
  master_.Run("minsert a # 0", "1 x *\r\n1 y *\r\n1 z *\r\n");
  ASSERT_TRUE(FollowBeside("a").ok());
  slave_.memory().FailAfter(0);
  EXPECT_TRUE(slave_.Run("count a *").starts_with("400 NO_MEMORY"));
  EXPECT_EQ(slave_.Dump().code(), Code::kNoMemory);
  EXPECT_EQ(Follow().code(), Code::kNoMemory);
  slave_.memory().Restore();
  ASSERT_TRUE(Follow().ok());
  EXPECT_EQ(slave_.State(), master_.State());
}

TEST_F(BacklogTest, ARecordThatProvesNotToFitLeadsToADump) {
  PopUnlogged(slave_, "a");
  master_.Run("pop a head 1");
  ASSERT_TRUE(FollowBeside("a").ok());
  const std::string cause = "line 3 does not fit this slave's data: it changes nothing";
  EXPECT_EQ(slave_.Run("count a *"), "500 INTERNAL " + cause + "\r\n");
  EXPECT_EQ(Follow().message(), cause);
  ASSERT_TRUE(Follow().ok());
  EXPECT_EQ(backlog_.size(), 0U);
  EXPECT_EQ(slave_.State(), master_.State());
}

TEST(Backlog, ItHoldsOnlySoManyBytesAndSoMuchWork) {
  int64_t work_of_each = 0;
  uint64_t applied = 0;
  Backlog backlog([&](const Backlog::Record& record, int64_t& work) {
    EXPECT_EQ(record.line, applied++);
    work = work_of_each;
    return Status();
  });
  backlog.SetSchedule([](std::string_view /*key*/) { return true; });
  uint64_t line = 0;
  const auto add = [&](const std::string& bytes) {
    const auto log = [&](Backlog::Record& record) { return record.line = line++, Status(); };
    ASSERT_TRUE(backlog.Add("a", bytes, log).ok());
  };
  for (int i = 0; i < 100; ++i) add(std::string(1 << 20, 'x'));
  EXPECT_EQ(backlog.size(), 63U);
  work_of_each = 100 * Budget::kMillisecond;
  add(std::string(1 << 20, 'x'));
  EXPECT_EQ(backlog.size(), 21U);
}

}  // namespace
}  // namespace memlink::replication
