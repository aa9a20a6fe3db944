// What each binlog_sync mode promises, with the engine's real threads over a simulated disk.
#include "engine/service/list_service.h"

#include <fmt/format.h>
#include <gtest/gtest.h>

#include <future>

#include "tests/support/list_fixture.h"
#include "tests/support/simulated_disk.h"
#include "tests/support/test_database.h"

namespace memlink {
namespace {

// Runs an append and waits for its answer.
class Append final : public Request {
 public:
  Append(Service& service, const std::string& key, const std::string& value) {
    held_as = abi::ErrorForm::kOfLists;
    command.op = Op::kInsert;
    command.key = key;
    command.data = value;
    command.mask = "*";
    command.position = kEndPosition;
    const std::future<void> finished = finished_.get_future();
    if (!service.Execute(*this)) finished.wait();
  }

  ReplySink& sink() override { return sink_; }
  void OnFinished() override { std::promise<void>(std::move(finished_)).set_value(); }

 private:
  RowCollector sink_;
  std::promise<void> finished_;
};

// Stands for memlinkd, with a connection on each thread.
class HoldingHost {
 public:
  abi::Server* server() { return &server_; }

  static size_t held_count() { return lines.size(); }
  // Returns how many of the calling thread's held writes are confirmed.
  static size_t AwaitHeld(ListService& service) {
    std::promise<size_t> finished;
    std::future<size_t> safe = finished.get_future();
    service.ConfirmHeld(
        {terms, lines.data(), lines.size(), &finished,
         [](void* batch, size_t safe_count, const char* /*cause*/, size_t /*size*/) {
           std::promise<size_t>(std::move(*static_cast<std::promise<size_t>*>(batch)))
               .set_value(safe_count);
         }});
    safe.wait();
    lines.clear();
    return safe.get();
  }

 private:
  static void Hold(abi::Event /*event*/, const void* data, abi::Cookie /*cookie*/) {
    const auto& reply = *static_cast<const abi::ReplyToHold*>(data);
    terms = reply.terms;
    lines.push_back(reply.line);
    *reply.is_held = true;
  }

  static inline thread_local abi::WriteTerms terms;
  static inline thread_local std::vector<uint64_t> lines;
  abi::CoreApi core_ = {.server_version = [] { return "memlinkd 0"; }};
  abi::CallbackApi callbacks_ = {nullptr, Hold};
  abi::Server server_ = {.core = &core_, .callback = &callbacks_};
};

class ListServiceThreads : public testing::Test {
 protected:
  uint64_t CountAfterPowerCut(const std::string& key, uint64_t seed) {
    const auto disk = disk_.AfterPowerCut(seed);
    TestDatabase db(*disk);
    EXPECT_TRUE(db.opened().ok()) << db.opened().message();
    const std::string reply = db.Run("count " + key + " *");
    return ParseInteger(Trim(std::string_view(reply).substr(4))).value_or(0);
  }

  std::atomic<bool> syncs_fail_ = false;
  SimulatedDisk disk_;
  TestDatabase db_{disk_, "log_level=0"};
  const Logger logger_{db_.settings().log_level, nullptr};
  Replication replication_{db_.settings(), logger_, db_.database(), nullptr};
  PortGuard ports_;
};

TEST_F(ListServiceThreads, WithAlwaysEveryAnsweredWriteSurvivesAPowerCut) {
  db_.settings().binlog_sync = SyncMode::kAlways;
  db_.settings().dump_interval_minutes = 0.0001;
  ListService service(db_.settings(), logger_, db_.database(), replication_, ports_, nullptr);
  std::vector<std::jthread> writers(4);
  for (size_t i = 0; i < writers.size(); ++i) {
    writers[i] = std::jthread([&, key = fmt::format("list{}", i)] {
      db_.Run("create " + key + " 0 0");
      for (uint64_t count = 1; count <= 150; ++count) {
        ASSERT_TRUE(Append(service, key, std::to_string(count)).status.ok());
        ASSERT_EQ(CountAfterPowerCut(key, count), count);
      }
    });
  }
}

TEST_F(ListServiceThreads, WithAlwaysEveryReleasedWriteOfADeepPipelineSurvivesAPowerCut) {
  db_.settings().binlog_sync = SyncMode::kAlways;
  db_.settings().dump_interval_minutes = 0.0001;
  HoldingHost host;
  ListService service(db_.settings(), logger_, db_.database(), replication_, ports_, nullptr,
                      host.server());
  std::vector<std::jthread> writers(4);
  for (size_t i = 0; i < writers.size(); ++i) {
    writers[i] = std::jthread([&, key = fmt::format("list{}", i)] {
      db_.Run("create " + key + " 0 0");
      for (uint64_t count = 0; count < 3000;) {
        for (int depth = 0; depth < 100; ++depth)
          ASSERT_TRUE(Append(service, key, std::to_string(++count)).status.ok());
        // The few that have met a lock have waited on their own.
        const size_t held = HoldingHost::held_count();
        ASSERT_GT(held, 0U);
        ASSERT_EQ(HoldingHost::AwaitHeld(service), held);
        ASSERT_EQ(CountAfterPowerCut(key, count), count);
      }
    });
  }
}

TEST_F(ListServiceThreads, AFailedSyncSparesTheHeldWritesThatAnEarlierSyncHasCovered) {
  db_.Run("create a 0 0");
  HoldingHost host;
  db_.settings().binlog_sync = SyncMode::kAlways;
  disk_.SetHook([this](SimulatedDisk::Call call, const std::string& /*name*/) {
    return call == SimulatedDisk::Call::kSync && syncs_fail_ ? EIO : 0;
  });
  ListService service(db_.settings(), logger_, db_.database(), replication_, ports_, nullptr,
                      host.server());
  for (int count = 0; count < 7; ++count) ASSERT_TRUE(Append(service, "a", "1").status.ok());
  ASSERT_TRUE(db_.binlog().Sync().ok());
  syncs_fail_ = true;
  ASSERT_TRUE(Append(service, "a", "1").status.ok());
  ASSERT_EQ(HoldingHost::held_count(), 8U);
  EXPECT_EQ(HoldingHost::AwaitHeld(service), 7U);
}

TEST_F(ListServiceThreads, WithEverysecAWriteGetsOnDiskUnasked) {
  db_.Run("create a 0 0");
  ListService service(db_.settings(), logger_, db_.database(), replication_, ports_, nullptr);
  ASSERT_TRUE(Append(service, "a", "1").status.ok());
  const auto deadline = Dumper::Clock::now() + std::chrono::seconds(60);
  while (!db_.binlog().IsSynced() && Dumper::Clock::now() < deadline) std::this_thread::yield();
  for (uint64_t seed = 0; seed < 20; ++seed) EXPECT_EQ(CountAfterPowerCut("a", seed), 1U);
}

TEST_F(ListServiceThreads, WithNeverACleanStopStillSyncs) {
  db_.settings().binlog_sync = SyncMode::kNever;
  db_.Run("create a 0 0");
  {
    ListService service(db_.settings(), logger_, db_.database(), replication_, ports_, nullptr);
    ASSERT_TRUE(Append(service, "a", "1").status.ok());
    EXPECT_FALSE(db_.binlog().IsSynced());
  }
  for (uint64_t seed = 0; seed < 20; ++seed) EXPECT_EQ(CountAfterPowerCut("a", seed), 1U);
}

}  // namespace
}  // namespace memlink
