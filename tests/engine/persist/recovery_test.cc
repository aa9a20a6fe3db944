// What a start does with each kind of damage.
#include <fmt/format.h>
#include <gtest/gtest.h>

#include "tests/support/simulated_disk.h"
#include "tests/support/test_database.h"

namespace memlink {
namespace {

class RecoveryTest : public testing::Test {
 protected:
  void Write(int count) {
    while (count != 0) {
      const uint64_t line = db_.binlog().state().position.line;
      const RandomWrite write(random_, 2);
      db_.Run(write.request, write.data);
      if (db_.binlog().state().position.line != line) --count;
    }
  }
  // Starts on a copy that `damage` has changed. Returns the state, or the refusal.
  std::string Start(FunctionRef<void(SimulatedDisk&)> damage) {
    const auto copy = disk_.AfterKill(1);
    damage(*copy);
    const auto before = copy->Contents();
    TestDatabase db(*copy);
    messages_ = db.messages();
    if (db.opened().ok()) return db.State();
    EXPECT_EQ(copy->Contents(), before) << "a refusal changes no file";
    return std::string(db.opened().message());
  }
  std::string StartWith(const std::string& name, const std::string& bytes) {
    return Start([&](SimulatedDisk& disk) { disk.SetContents(name, bytes); });
  }
  std::string StartWithout(const std::string& name) {
    return Start([&](SimulatedDisk& disk) { disk.Delete(name); });
  }
  std::string Names() {
    std::string names;
    for (const auto& [name, bytes] : disk_.Contents()) names += name + " ";
    return names;
  }

  SimulatedDisk disk_;
  TestDatabase db_{disk_, "block_data_count=4"};
  Random random_{1};
  std::string messages_;
};

// Valkey 1148.
TEST_F(RecoveryTest, ALastRecordCutZeroedOrGarbledAtAnyByteIsDroppedAndReported) {
  Write(20);
  ASSERT_TRUE(db_.binlog().Sync().ok());
  Write(5);
  db_.Run("create last 40 0");
  const std::string earlier = db_.State();
  const size_t start = LogFile::kRecordsOffset + db_.binlog().state().bytes;
  db_.Run("insert last # * 5", "the value of the very last record");
  const size_t end = LogFile::kRecordsOffset + db_.binlog().state().bytes;
  const std::string log = disk_.Contents()["bin.log.1"];
  EXPECT_EQ(StartWith("bin.log.1", log), db_.State());
  EXPECT_EQ(messages_.find("torn"), std::string::npos);
  for (size_t offset = start; offset < end; ++offset) {
    const std::string cut = log.substr(0, offset);
    std::string garbled = log;
    garbled[offset] ^= 0x55;
    for (const std::string& damaged : {cut, cut + std::string(500, '\0'), garbled}) {
      ASSERT_EQ(StartWith("bin.log.1", damaged), earlier) << offset;
      if (offset == start) continue;
      ASSERT_NE(messages_.find(fmt::format("bin.log.1, offset {}: dropping a torn tail", start)),
                std::string::npos);
    }
  }
}

TEST_F(RecoveryTest, AnyFlippedByteGivesTheRightDataOrARefusalWithFileAndOffset) {
  Write(30);
  ASSERT_TRUE(db_.Dump().ok());
  Write(10);
  ASSERT_TRUE(db_.binlog().Rotate().ok());
  Write(10);
  ASSERT_TRUE(db_.binlog().Finish().ok());
  const std::string state = db_.State();
  for (const auto& [name, bytes] : disk_.Contents()) {
    const bool is_dump = name == "dump.dat";
    for (size_t offset = 0; offset < bytes.size(); ++offset) {
      // The rest of a log's first page is hints, marks that have a twin, or unused.
      const bool has_data =
          is_dump || offset < sizeof(LogFile::Header) || offset >= LogFile::kRecordsOffset;

      std::string flipped = bytes;
      flipped[offset] = static_cast<char>(flipped[offset] ^ (1 + random_.Below(255)));
      const std::string outcome = StartWith(name, flipped);
      if (has_data) {
        ASSERT_TRUE(outcome.starts_with("disk/" + name + ", offset ")) << offset << ": " << outcome;
      } else {
        ASSERT_EQ(outcome, state) << name << " at " << offset;
      }
    }
  }
}

TEST_F(RecoveryTest, ADumpOrASyncedLogCutShortAnywhereIsRefused) {
  Write(20);
  ASSERT_TRUE(db_.Dump().ok());
  Write(5);
  ASSERT_TRUE(db_.binlog().Finish().ok());
  for (const auto& [name, bytes] : disk_.Contents()) {
    for (size_t size = 0; size<bytes.size(); size += size> 600 && size < 4000 ? 97 : 1) {
      ASSERT_TRUE(StartWith(name, bytes.substr(0, size)).starts_with("disk/" + name + ", offset "))
          << size;
    }
  }
}

TEST_F(RecoveryTest, AMissingLogIsRefusedBeItTheFirstAMiddleOrTheLast) {
  for (int i = 0; i < 3; ++i) {
    Write(5);
    ASSERT_TRUE((i == 0 ? db_.Dump() : db_.binlog().Rotate()).ok());
  }
  ASSERT_EQ(Names(), "bin.log.2 bin.log.3 bin.log.4 dump.dat ");
  for (const std::string name : {"bin.log.2", "bin.log.3", "bin.log.4"}) {
    EXPECT_TRUE(StartWithout(name).starts_with("disk/" + name + ", offset 0: this log is missing"))
        << name;
  }
  EXPECT_NE(StartWithout("dump.dat").find("there is no dump"), std::string::npos);
}

TEST_F(RecoveryTest, ANewerFormatIsRefusedByName) {
  Write(5);
  ASSERT_TRUE(db_.Dump().ok());
  for (auto [name, bytes] : disk_.Contents()) {
    bytes[8] = kFormatVersion + 1;
    const size_t checked = (name == kDumpName ? sizeof(DumpHeader) : sizeof(LogFile::Header)) - 8;
    StoreAs(&bytes[checked], Checksum({bytes.data(), checked}));
    EXPECT_NE(StartWith(name, bytes)
                  .find(fmt::format("{}, offset 8: format version {} is newer", name,
                                    kFormatVersion + 1)),
              std::string::npos);
  }
}

TEST_F(RecoveryTest, ALogOfOtherDataIsRefused) {
  Write(5);
  ASSERT_TRUE(db_.Dump().ok());
  SimulatedDisk other_disk;
  TestDatabase other(other_disk);
  ASSERT_TRUE(other.binlog().Rotate().ok());
  EXPECT_NE(
      StartWith("bin.log.2", other_disk.Contents()["bin.log.2"]).find("belongs to other data"),
      std::string::npos);
}

TEST_F(RecoveryTest, ThePreviousDumpAndItsLogsStandInForALostDump) {
  for (int i = 0; i < 3; ++i) {
    Write(10);
    ASSERT_TRUE(db_.Dump().ok());
  }
  Write(10);
  EXPECT_EQ(Names(), "bin.log.3 bin.log.4 dump.dat dump.dat.prev ");
  EXPECT_EQ(StartWithout("dump.dat"), db_.State());
  db_.settings().binlog_keep_bytes = 0;
  ASSERT_TRUE(db_.Dump().ok());
  EXPECT_EQ(Names(), "bin.log.5 dump.dat dump.dat.prev ");
}

TEST_F(RecoveryTest, WhatAStartShowsIsDurableThoughItCanMakeNoNewLog) {
  using Call = SimulatedDisk::Call;
  Write(10);
  std::unique_ptr<SimulatedDisk> killed;
  // The log's sync fails, so only the dump has the data, and its name is not synced yet.
  disk_.SetHook([&](Call call, const std::string& name) {
    if (call == Call::kSyncFolder) killed = disk_.AfterKill(1);
    return call == Call::kSync && name == "bin.log.1" ? EIO : 0;
  });
  ASSERT_TRUE(db_.Dump().ok());
  killed->SetContents("bin.log.1",
                      killed->Contents()["bin.log.1"].substr(0, LogFile::kRecordsOffset));
  killed->SetHook(
      [](Call call, const std::string& /*name*/) { return call == Call::kCreate ? ENOSPC : 0; });
  ASSERT_EQ(TestDatabase(*killed).State(), db_.State());
  for (uint64_t seed = 0; seed < 30; ++seed) {
    ASSERT_EQ(TestDatabase(*killed->AfterPowerCut(seed)).State(), db_.State());
  }
}

TEST_F(RecoveryTest, AMarkThatAFailedSyncLeftTornIsMendedBeforeItsTwinIsWritten) {
  using Call = SimulatedDisk::Call;
  Write(3);
  ASSERT_TRUE(db_.binlog().Sync().ok());
  for (uint64_t seed = 0; seed < 150; ++seed) {
    const auto disk = disk_.AfterKill(seed);
    disk->SetHook(
        [](Call call, const std::string& /*name*/) { return call == Call::kSync ? EIO : 0; });
    ASSERT_FALSE(TestDatabase(*disk).opened().ok());
    disk->SetHook([&](Call call, const std::string& name) {
      for (int i = 0; i < 10 && call == Call::kSync && name == "bin.log.1"; ++i) {
        EXPECT_TRUE(TestDatabase(*disk->AfterPowerCut(random_.Next())).opened().ok());
      }
      return 0;
    });
    ASSERT_EQ(TestDatabase(*disk).State(), db_.State());
    if (HasFailure()) break;
  }
}

TEST_F(RecoveryTest, EachStartIsANewHistoryAndTheOldOnesAreRemembered) {
  Write(7);
  const auto second_disk = disk_.AfterKill(1);
  TestDatabase second(*second_disk);
  second.Run("create more 4 0");
  ASSERT_TRUE(second.Dump().ok());
  const auto third_disk = second_disk->AfterKill(1);
  TestDatabase third(*third_disk);
  const Lineage lineage = third.binlog().lineage();
  EXPECT_EQ(lineage.origin, db_.binlog().lineage().history);
  ASSERT_EQ(lineage.ended.size(), 2U);
  EXPECT_EQ(lineage.ended[0].history, lineage.origin);
  EXPECT_EQ(lineage.ended[0].line, 7U);
  EXPECT_EQ(lineage.ended[1].history, second.binlog().lineage().history);
  EXPECT_EQ(lineage.ended[1].line, 8U);
  EXPECT_NE(lineage.history, lineage.ended[1].history);
}

TEST_F(RecoveryTest, ALogAsksForANewFileAtItsSizeLimit) {
  const std::string record(1 << 20, 'x');
  for (int i = 0; i < 64; ++i) {
    ASSERT_FALSE(db_.binlog().WantsRotation());
    ASSERT_TRUE(db_.binlog().Append(record, db_.binlog().cuts()).ok());
  }
  ASSERT_TRUE(db_.binlog().WantsRotation());
  ASSERT_TRUE(db_.binlog().Rotate().ok());
  EXPECT_FALSE(db_.binlog().WantsRotation());
}

TEST_F(RecoveryTest, SeekingToALineReadsLittleOfTheLog) {
  Write(3);
  ASSERT_TRUE(db_.binlog().Rotate().ok());
  db_.Run("create big 255 0 max=1");
  for (int line = 4; line < 20'000; ++line)
    db_.Run("insert big # * 0", fmt::format("{:250}", line));
  std::unique_ptr<LogFile> log;
  ASSERT_TRUE(LogFile::Open(disk_, 2, FileSystem::Mode::kRead, log).ok());
  for (const uint64_t line : {4, 1900, 10'000, 19'999}) {
    const uint64_t read_before = disk_.bytes_read();
    std::optional<FrameReader> reader;
    std::string_view record;
    ASSERT_TRUE(log->Seek(line, reader).ok());
    ASSERT_TRUE(reader->Next(record).ok());
    EXPECT_NE(record.find(fmt::format("{:250}", line)), std::string::npos);
    EXPECT_LT(disk_.bytes_read() - read_before, 800U << 10);
  }
}

}  // namespace
}  // namespace memlink
