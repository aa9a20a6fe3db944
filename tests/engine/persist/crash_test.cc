// Crashes at every call to the file system, during appends, rotations, dumps, pruning and recovery
// itself, while calls fail at random. What then starts must be a prefix of the history that holds
// all that was promised. One server in four has a cold store that holds all its data, and whose
// calls fail too.
#include <fmt/format.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <array>
#include <cerrno>

#include "tests/support/simulated_disk.h"
#include "tests/support/test_database.h"

namespace memlink {
namespace {

using Call = SimulatedDisk::Call;
using Omission = std::function<bool(Call, const std::string&)>;

// One server's life through several crashes. It plays the part of the engine's threads.
class Simulation {
 public:
  explicit Simulation(uint64_t seed, const Omission& omission = nullptr)
      : random_(seed),
        mode_(static_cast<SyncMode>(seed % 3)),
        cold_(seed % 4 == 0 ? TestDatabase::kFrozen : ""),
        disk_(std::make_unique<SimulatedDisk>(seed)) {
    disk_->Skip(omission);
  }

  // Returns the first broken promise, or nothing.
  std::string Run() {
    for (int life = 0; life < 4 && fault_.empty(); ++life) Live();
    return fault_;
  }

  uint64_t crashes = 0;
  std::map<std::string, uint64_t> crashes_during;

 private:
  // A disk as a crash left it, with the lines that it has to hold.
  struct Wreck {
    std::unique_ptr<SimulatedDisk> disk;
    uint64_t least_line;
    uint64_t promised_line;
    std::string description;
  };

  void Live() {
    failing_one_in_ = random_.OneIn(2) ? 0 : 10 + random_.Below(60);
    disk_->SetHook([this](Call call, const std::string& name) { return OnCall(call, name); });
    During("recovery", [&] { Start(); });
    for (int step = 0; db_ && step < 30 && fault_.empty(); ++step) Step();
    if (db_) CheckThatWritesResume();
    if (db_ && random_.OneIn(3)) {
      During("stop", [&] { Promise(db_->binlog().Finish(), answered_line_); });
    }
    disk_->SetHook(nullptr);
    // Go on from the end, or from a moment in the middle, whose later history then never was.
    if (!survivor_.disk || random_.OneIn(2)) survivor_ = Crash(random_.OneIn(2), "the end");
    db_.reset();
    disk_ = std::move(survivor_.disk);
    answered_line_ = survivor_.least_line;
    promised_line_ = survivor_.promised_line;
  }

  void Start() {
    const std::string config = fmt::format("{}block_data_count={};binlog_keep={}", cold_,
                                           1 + random_.Below(4), random_.OneIn(3) ? 0 : 9000);
    // A start may fail because a call did, and then the next must do.
    for (int tries = 0; !db_ && fault_.empty(); ++tries) {
      if (tries == 3) failing_one_in_ = 0;
      db_ = std::make_unique<TestDatabase>(*disk_, config);
      if (db_->opened().ok()) break;
      if (db_->opened().code() != Code::kDisk || failing_one_in_ == 0)
        Blame("a start", db_->opened().message());
      db_.reset();
    }
    if (!db_) return;
    db_->settings().list_memory_max_bytes = 0;
    db_->FailCold(failing_one_in_ / 4);
    Compare(*db_, answered_line_, "a start");
    InspectWrecks();
    // What a server shows after a start is as good as promised.
    promised_line_ = answered_line_ = line();
    states_.resize(line() + 1);
  }

  void Step() {
    const uint64_t choice = random_.Below(20);
    if (choice == 0) {
      During("rotation", [&] { (void)db_->binlog().Rotate(); });
    } else if (choice <= 2) {
      During("dump", [&] { Dump(); });
    } else if (choice <= 4 && mode_ == SyncMode::kEverySecond) {
      During("sync", [&] { Promise(db_->binlog().Sync(), line()); });
    } else {
      During("append", [&] { Write(); });
    }
  }

  // Returns the reply.
  std::string Write(const std::string& request, const std::string& data) {
    const uint64_t before = line();
    db_->Chill();
    std::string reply = db_->Run(request, data);
    if (line() == before) {
      if (db_->State() != states_[before]) Blame(request, "changed the state without a record");
      return reply;
    }
    if (reply[0] != '2' && reply[0] != '6') Blame(request, "was logged, yet refused");
    states_.push_back(db_->State());
    // The wrecks so far are of this command, or of the dump that it overlaps.
    for (const char* name : {"alter", "rename"}) {
      if (request.starts_with(name))
        crashes_during[fmt::format("{} with {}", phase_, name)] += wrecks_.size();
    }
    answered_line_ = line();
    if (mode_ == SyncMode::kAlways) Promise(db_->binlog().Sync(), line());
    return reply;
  }
  void Write() {
    // Only a few appends call the disk, so these two would otherwise seldom meet a crash.
    for (int draws = favours_alter_and_rename_ ? 8 : 1; draws > 0; --draws) {
      const RandomWrite write(random_, 2, /*items=*/true);
      if (draws > 1 && !write.request.starts_with("alter") && !write.request.starts_with("rename"))
        continue;
      Write(write.request, write.data);
      return;
    }
  }

  void Dump() {
    const uint64_t line_at_start = line();
    const auto write_between_slices = [&] {
      while (!random_.OneIn(2)) Write();
      return true;
    };
    Promise(db_->database().dumper().Dump(write_between_slices), line_at_start);
  }

  // Once the disk works again, what the engine's threads do unasked must be enough.
  void CheckThatWritesResume() {
    db_->FailCold(0);
    failing_one_in_ = 0;
    During("dump", [&] {
      if (db_->binlog().WantsRotation()) (void)db_->binlog().Rotate();
      if (db_->database().dumper().IsDue(Dumper::Clock::now() + std::chrono::minutes(1))) Dump();
      const std::string reply = Write("create l0 8 2:3", "");
      if (reply.starts_with('4')) Blame("a write on a mended disk", reply);
    });
  }

  void Promise(const Status& status, uint64_t line) {
    if (status.ok()) promised_line_ = std::max(promised_line_, line);
  }

  template <typename Action>
  void During(const char* phase, Action action) {
    phase_ = phase;
    action();
    InspectWrecks();
  }

  int OnCall(Call call, const std::string& name) {
    if (call != Call::kRead && call != Call::kSize) {
      const std::string moment =
          fmt::format("{}, call {} on '{}'", phase_, static_cast<int>(call), name);
      for (const bool power_cut : {true, false}) wrecks_.push_back(Crash(power_cut, moment));
      if (!cold_.empty()) crashes_during["any step with a cold store"] += 2;
      crashes_during[call == Call::kRemove && name.starts_with("bin.log.") ? "pruning" : phase_] +=
          2;
      if (random_.OneIn(40)) survivor_ = Crash(random_.OneIn(2), moment);
    }
    if (failing_one_in_ == 0 || !random_.OneIn(failing_one_in_)) return 0;
    return random_.OneIn(2) ? ENOSPC : EIO;
  }

  Wreck Crash(bool power_cut, const std::string& moment) {
    const uint64_t seed = random_.Next();
    return {power_cut ? disk_->AfterPowerCut(seed) : disk_->AfterKill(seed),
            power_cut ? promised_line_ : answered_line_, promised_line_,
            fmt::format("a {} at {}", power_cut ? "power cut" : "kill", moment)};
  }

  // Only after an operation, when the state that it led to is known.
  void InspectWrecks() {
    for (const Wreck& wreck : std::exchange(wrecks_, {})) {
      ++crashes;
      TestDatabase db(*wreck.disk, crashes % 2 == 0 ? cold_ : "");
      if (db.opened().ok()) {
        Compare(db, wreck.least_line, wreck.description);
      } else {
        Blame(wreck.description, db.opened().message());
      }
    }
  }

  void Compare(TestDatabase& db, uint64_t least_line, std::string_view description) {
    const uint64_t found = db.binlog().state().position.line;
    if (found < least_line)
      Blame(description, fmt::format("lost lines {} to {}", found, least_line));
    if (found >= states_.size() || db.State() != states_[found])
      Blame(description, "gave a state that never was");
  }

  void Blame(std::string_view what, std::string_view how) {
    if (fault_.empty()) fault_ = fmt::format("{}: {}", what, how);
  }
  uint64_t line() { return db_->binlog().state().position.line; }

  Random random_;
  const SyncMode mode_;
  const std::string_view cold_;  // Its settings.
  const bool favours_alter_and_rename_ = random_.OneIn(2);
  std::unique_ptr<SimulatedDisk> disk_;
  std::unique_ptr<TestDatabase> db_;
  uint64_t failing_one_in_ = 0;
  const char* phase_ = "";
  std::vector<std::string> states_ = {""};  // By line.
  uint64_t answered_line_ = 0;              // Must survive a kill.
  uint64_t promised_line_ = 0;              // Must survive a power cut.
  std::vector<Wreck> wrecks_;
  Wreck survivor_{};
  std::string fault_;
};

TEST(CrashSimulation, NothingPromisedIsLost) {
  constexpr std::array kPhases = {"append",
                                  "sync",
                                  "rotation",
                                  "dump",
                                  "pruning",
                                  "recovery",
                                  "stop",
                                  "append with alter",
                                  "append with rename",
                                  "dump with alter",
                                  "dump with rename",
                                  "any step with a cold store"};
  uint64_t crashes = 0;
  std::map<std::string, uint64_t> crashes_during;
  const uint64_t first_seed = FromEnvironment("MEMLINK_TEST_FIRST_SEED", 1);
  // A short run takes some more seeds if it has yet to meet a phase.
  const auto wants = [&](uint64_t seed) {
    return crashes < FromEnvironment("MEMLINK_TEST_CRASHES", 10'000) ||
           (seed < first_seed + 40 &&
            std::ranges::any_of(kPhases, [&](auto phase) { return crashes_during[phase] == 0; }));
  };
  for (uint64_t seed = first_seed; wants(seed); ++seed) {
    Simulation simulation(seed);
    ASSERT_EQ(simulation.Run(), "") << "replay with MEMLINK_TEST_FIRST_SEED=" << seed;
    crashes += simulation.crashes;
    for (const auto& [phase, count] : simulation.crashes_during) crashes_during[phase] += count;
  }
  for (const char* phase : kPhases) {
    fmt::print("{} crashes during {}\n", crashes_during[phase], phase);
    EXPECT_GT(crashes_during[phase], 0U) << phase;
  }
}

TEST(CrashSimulation, ReplaysExactlyFromItsSeed) {
  Simulation first(5);
  Simulation second(5);
  EXPECT_EQ(first.Run(), second.Run());
  EXPECT_EQ(first.crashes_during, second.crashes_during);
}

// Shows that the simulation is sharp enough to need each kind of sync.
void ExpectCaught(const Omission& omission) {
  for (uint64_t seed = 1; seed <= 60; ++seed) {
    const std::string fault = Simulation(seed, omission).Run();
    if (fault.empty()) continue;
    fmt::print("caught with seed {}: {}\n", seed, fault);
    return;
  }
  ADD_FAILURE() << "the simulation did not notice";
}

TEST(CrashSimulation, FailsWithoutTheSyncOfALog) {
  ExpectCaught(
      [](Call call, auto& name) { return call == Call::kSync && !name.ends_with(".tmp"); });
}

TEST(CrashSimulation, FailsWithoutTheSyncOfANewLogsHeader) {
  ExpectCaught([](Call call, auto& name) { return call == Call::kSync && name == "bin.log.tmp"; });
}

TEST(CrashSimulation, FailsWithoutTheSyncOfADump) {
  ExpectCaught([](Call call, auto& name) { return call == Call::kSync && name == "dump.dat.tmp"; });
}

TEST(CrashSimulation, FailsWithoutTheSyncOfTheFolderAfterANewLog) {
  ExpectCaught([](Call call, auto& name) {
    return call == Call::kSyncFolder && name.starts_with("bin.log.");
  });
}

TEST(CrashSimulation, FailsWithoutTheSyncOfTheFolderAfterADump) {
  ExpectCaught(
      [](Call call, auto& name) { return call == Call::kSyncFolder && name == "dump.dat"; });
}

}  // namespace
}  // namespace memlink
