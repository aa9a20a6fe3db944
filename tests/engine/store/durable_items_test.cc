// Durable items in snapshots that are taken while they change.

#include <gtest/gtest.h>

#include <thread>

#include "tests/support/simulated_disk.h"
#include "tests/support/test_database.h"
#include "tests/support/test_link.h"

namespace memlink {
namespace {

// What a start gets from the dump alone.
std::string StateOfDump(const SimulatedDisk& disk, uint64_t log_version) {
  const auto copy = disk.AfterKill(1);

  std::unique_ptr<LogFile> log;
  EXPECT_TRUE(LogFile::Open(*copy, log_version, FileSystem::Mode::kRead, log).ok());
  const Lineage lineage{log->header().origin, log->header().history, {}};
  EXPECT_TRUE(LogFile::Create(*copy, log_version, lineage, 0, log).ok());
  return TestDatabase(*copy).State();
}

TEST(DurableItems, ADumpHoldsThemAsTheyWereAtItsCutAlsoAfterOneWasGivenUp) {
  Random random(1);
  SimulatedDisk disk;
  TestDatabase db(disk);
  const auto write = [&](int count) {
    for (int i = 0; i < count; ++i) {
      const RandomWrite one(random, 100, /*items=*/true);
      if (one.request != "flush_all" || random.OneIn(20)) db.Run(one.request, one.data);
    }
    db.database().store().Maintain();
  };
  for (int round = 0; round < 60; ++round) {
    write(600);
    const std::string at_cut = db.State();
    const bool gives_up = random.OneIn(4);
    const int last_slice = 1 + round % 4;
    int slices = 0;
    const Status status = db.database().dumper().Dump([&] {
      write(30);
      return !gives_up || ++slices < last_slice;
    });
    ASSERT_EQ(status.ok(), !gives_up);
    if (status.ok()) ASSERT_EQ(StateOfDump(disk, db.binlog().tail().version), at_cut) << round;
  }
  EXPECT_EQ(TestDatabase(*disk.AfterKill(1)).State(), db.State());
}

TEST(DurableItems, AnExpiredItemStaysUntilARecordRemovesIt) {
  SimulatedDisk disk;
  TestDatabase db(disk);
  db.Run("ms touched # T10", "v");
  db.Run("ms left # T10", "v");
  db.Run("mg touched T1000");
  const auto copy = disk.AfterKill(1);
  TestDatabase later(*copy, "", db.now + 100);
  while (later.database().store().Maintain()) {
  }
  EXPECT_EQ(later.State(), "item touched v 0 1000001000 1 0\n");
  EXPECT_EQ(later.binlog().tail().line, 4U);
}

TEST(DurableItems, AWriteThatAFlushOvertakesDoesNotNeedTheOldItem) {
  SimulatedDisk disk;
  SimulatedDisk slave_disk;
  TestDatabase master(disk);
  TestDatabase slave(slave_disk, "", master.now, Role::kSlave);
  replication::Link link;
  const auto catch_up = [&] { return replication::TestLink(master, slave, link).CatchUp(); };
  master.Run("ms k #", "value");
  ASSERT_TRUE(catch_up().ok());
  {
    Cache::Slot slot(master.database().store().items().cache(), "k");
    ASSERT_NE(slot.Live(master.now), nullptr);
    master.Run("flush_all");
    ASSERT_TRUE(catch_up().ok());
    while (slave.database().store().Maintain()) {
    }
    ASSERT_EQ(slave.database().store().items().cache().item_count(), 0U);
    ASSERT_TRUE(slot.Renew(0, ItemRecord::kStale, 0).ok());
  }
  ASSERT_TRUE(catch_up().ok());
  EXPECT_EQ(master.State(), "item k value 0 0 3 1\n");
  EXPECT_EQ(slave.State(), master.State());
  EXPECT_EQ(TestDatabase(*disk.AfterKill(1)).State(), master.State());
}

TEST(DurableItems, APatchThatDoesNotFitItsItemIsRefused) {
  SimulatedDisk disk;
  TestDatabase db(disk);
  db.Run("ms flushed #", "value");
  db.Run("flush_all");
  db.Run("ms short #", "abc");
  const std::string before = db.State();
  for (const char* key : {"missing", "flushed", "short"}) {
    const ItemRecord patch{
        .kind = ItemRecord::Kind::kPatch, .key = key, .value = "x", .serial = 9, .kept = {2, 2}};
    EXPECT_EQ(db.database().store().Replay(patch).message(),
              "the item that it patches is missing or too short");
  }
  EXPECT_EQ(db.State(), before);
}

TEST(DurableItemsThreads, DumpsUnderWritesAndFlushesLeadBackToTheSameItems) {
  SimulatedDisk disk;
  TestDatabase db(disk, "log_level=0");
  for (int round = 0; round < 10; ++round) {
    {
      std::vector<std::jthread> writers(3);
      for (size_t i = 0; i < writers.size(); ++i) {
        writers[i] = std::jthread([&, seed = 10 * round + i](const std::stop_token& stop) {
          for (Random random(seed); !stop.stop_requested();) {
            const RandomWrite write(random, 30, /*items=*/true);
            if (write.request[0] == 'm' || random.OneIn(20)) db.Run(write.request, write.data);
          }
        });
      }
      for (int dumps = 0; dumps < 3; ++dumps) ASSERT_TRUE(db.Dump().ok());
    }
    ASSERT_EQ(TestDatabase(*disk.AfterKill(1)).State(), db.State());
  }
}

}  // namespace
}  // namespace memlink
