// Crashes a slave at every call to its file system, while calls fail at random and its master
// restarts, loses its log's tail and prunes. What then starts must be a state that a master had at
// that position, and must catch up. In one run of three, both servers have all their data in cold
// stores.
#include <fmt/format.h>
#include <gtest/gtest.h>

#include <cerrno>

#include "tests/support/simulated_disk.h"
#include "tests/support/test_link.h"

namespace memlink::replication {
namespace {

using Call = SimulatedDisk::Call;
using Place = std::pair<uint64_t, uint64_t>;  // A writer and a line.

Place PlaceOf(TestDatabase& db) {
  LogTail tail;
  const Lineage lineage = db.binlog().lineage(&tail);
  return {tail.line == 0 ? 0 : lineage.WriterOf(tail.line), tail.line};
}

std::unique_ptr<TestDatabase> StartSlave(SimulatedDisk& disk, const std::string& more = "") {
  return std::make_unique<TestDatabase>(disk, more + "block_data_count=2;binlog_sync=always",
                                        1'000'000'000, Role::kSlave);
}

class SlaveSimulation {
 public:
  explicit SlaveSimulation(uint64_t seed)
      : random_(seed), cold_(seed % 3 == 0 ? TestDatabase::kFrozen : "") {
    StartMaster(std::make_unique<SimulatedDisk>(seed));
    RestartSlave(std::make_unique<SimulatedDisk>(seed));
  }

  void Run() {
    for (int step = 0; step < 120 && !testing::Test::HasFailure(); ++step) {
      const uint64_t choice = random_.Below(40);
      if (choice == 0) {
        StartMaster(master_disk_->AfterPowerCut(random_.Next()));
      } else if (choice == 1) {
        RestartSlave(Crash().disk);
      } else if (choice == 2) {
        connection_.reset();
      } else if (choice == 3) {
        (void)slave_->Dump();
      } else if (choice == 4) {
        ASSERT_TRUE(master_->Dump().ok());
      } else if (choice < 14) {
        for (int i = 0; i < 4; ++i) Write();
      } else {
        Exchange();
      }
      InspectWrecks();
      if (survivor_) RestartSlave(std::move(survivor_));
    }
    slave_disk_->SetHook(nullptr);
    connection_.reset();
    ASSERT_TRUE(slave_->database().ReloadIfClosed().ok());
    ExpectCatchUp(*slave_, link_);
  }

  uint64_t crashes = 0;
  uint64_t crashes_while_loading = 0;
  uint64_t states_kept_aside = 0;

 private:
  struct Wreck {
    std::unique_ptr<SimulatedDisk> disk;
    Place confirmed;
  };

  void StartMaster(std::unique_ptr<SimulatedDisk> disk) {
    connection_.reset();
    master_.reset();
    master_disk_ = std::move(disk);
    master_ = std::make_unique<TestDatabase>(*master_disk_,
                                             cold_ + (random_.OneIn(2) ? "binlog_keep=0" : ""));
    master_->settings().list_memory_max_bytes = 0;
    ASSERT_TRUE(master_->opened().ok());
  }

  void RestartSlave(std::unique_ptr<SimulatedDisk> disk) {
    connection_.reset();
    slave_.reset();
    slave_disk_ = std::move(disk);
    slave_ = StartSlave(*slave_disk_, cold_);
    ASSERT_TRUE(slave_->opened().ok()) << slave_->opened().message();
    link_ = {};
    confirmed_ = PlaceOf(*slave_);
    slave_disk_->SetHook(
        [this, failing = random_.OneIn(2)](Call call, const std::string& /*name*/) {
          if (call != Call::kRead && call != Call::kSize && call != Call::kList) {
            wrecks_.push_back(Crash());
            crashes_while_loading += link_.state == LinkState::kLoading ? 1 : 0;
            if (random_.OneIn(150)) survivor_ = Crash().disk;
          }
          return failing && random_.OneIn(50) ? EIO : 0;
        });
  }

  void Write() {
    const RandomWrite write(random_, 2, /*items=*/true);
    master_->Run(write.request, write.data);
    master_->Chill();
    states_[PlaceOf(*master_)] = master_->State();
  }

  void Exchange() {
    if (!slave_->database().ReloadIfClosed().ok()) return;
    TendLog(*slave_);
    slave_->Chill();
    if (!connection_) connection_.emplace(*master_, *slave_, link_);
    const Status status = connection_->Step(random_.OneIn(2) ? SIZE_MAX : random_.Below(300));
    EXPECT_FALSE(link_.needs_dump) << status.message();
    if (status.ok()) confirmed_ = PlaceOf(*slave_);
    if (!status.ok()) connection_.reset();
  }

  // What the engine's threads do unasked.
  static void TendLog(TestDatabase& db) {
    if (db.binlog().WantsRotation()) (void)db.binlog().Rotate();
    if (db.binlog().state().sync_failed) (void)db.Dump();
  }

  Wreck Crash() {
    const uint64_t seed = random_.Next();
    return {random_.OneIn(3) ? slave_disk_->AfterKill(seed) : slave_disk_->AfterPowerCut(seed),
            confirmed_};
  }

  void InspectWrecks() {
    for (const Wreck& wreck : std::exchange(wrecks_, {})) {
      ++crashes;
      const auto db = StartSlave(*wreck.disk);
      ASSERT_TRUE(db->opened().ok()) << db->opened().message();
      ASSERT_EQ(db->State(), states_.at(PlaceOf(*db)));
      if (!Holds(*db, wreck.confirmed)) {
        ASSERT_TRUE(IsKeptAside(*wreck.disk, wreck.confirmed));
        ++states_kept_aside;
      }
      Link link;
      if (random_.OneIn(20)) ExpectCatchUp(*db, link);
    }
  }

  static bool Holds(TestDatabase& db, const Place& place) {
    return db.binlog().lineage().Passed(place.first, place.second, db.binlog().tail().line);
  }

  static bool IsKeptAside(const SimulatedDisk& disk, const Place& place) {
    std::map<std::string, SimulatedDisk> folders;
    for (const auto& [path, bytes] : disk.Contents()) {
      const size_t slash = path.find('/');
      if (slash != std::string::npos)
        folders[path.substr(0, slash)].SetContents(path.substr(slash + 1), bytes);
    }
    return std::any_of(folders.begin(), folders.end(), [&](auto& folder) {
      TestDatabase db(folder.second);
      return db.opened().ok() && Holds(db, place);
    });
  }

  void ExpectCatchUp(TestDatabase& slave, Link& link) {
    TendLog(slave);
    // The first try may find that a power cut has spoilt the part of a dump that it holds.
    Status status = TestLink(*master_, slave, link).CatchUp();
    if (status.code() == Code::kDamaged) status = TestLink(*master_, slave, link).CatchUp();
    ASSERT_TRUE(status.ok()) << status.message();
    EXPECT_EQ(slave.State(), master_->State());
  }

  Random random_;
  const std::string cold_;  // Its settings.
  std::unique_ptr<SimulatedDisk> master_disk_;
  std::unique_ptr<SimulatedDisk> slave_disk_;
  std::unique_ptr<TestDatabase> master_;
  std::unique_ptr<TestDatabase> slave_;
  Link link_;
  std::optional<TestLink> connection_;
  std::map<Place, std::string> states_ = {{{0, 0}, ""}};
  Place confirmed_;  // Must survive, in the folder or beside it.
  std::vector<Wreck> wrecks_;
  std::unique_ptr<SimulatedDisk> survivor_;
};

TEST(SlaveCrashSimulation, EqualPositionsMeanEqualDataAndNothingConfirmedIsLost) {
  uint64_t crashes = 0;
  uint64_t while_loading = 0;
  uint64_t kept_aside = 0;
  for (uint64_t seed = FromEnvironment("MEMLINK_TEST_FIRST_SEED", 1);
       crashes < FromEnvironment("MEMLINK_TEST_CRASHES", 10'000) / 2; ++seed) {
    SlaveSimulation simulation(seed);
    simulation.Run();
    ASSERT_FALSE(HasFailure()) << "replay with MEMLINK_TEST_FIRST_SEED=" << seed;
    crashes += simulation.crashes;
    while_loading += simulation.crashes_while_loading;
    kept_aside += simulation.states_kept_aside;
  }
  fmt::print("{} crashes, {} while loading a dump, {} with data kept aside\n", crashes,
             while_loading, kept_aside);
  EXPECT_GT(while_loading, 0U);
  EXPECT_GT(kept_aside, 0U);
}

}  // namespace
}  // namespace memlink::replication
