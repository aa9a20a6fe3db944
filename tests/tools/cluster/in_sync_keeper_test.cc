// The record of in-sync slaves, while slaves come, go and lag.
#include "tools/cluster/in_sync_keeper.h"

#include <gtest/gtest.h>

#include <algorithm>

#include "tests/support/random.h"

namespace memlink::cluster {
namespace {

// A master with four slaves, whose names are their runs too. It works between its agent's steps.
class InSyncShard {
 public:
  explicit InSyncShard(uint64_t seed) : random_(seed) {
    shard_.histories = {"history"};
    state_.sync_replicas = 1;
    for (const char* name : {"w", "x", "y", "z"}) {
      shard_.nodes.push_back({name, "", ""});
      lines_[name] = 0;
    }
  }

  void Round() {
    const ServerState state = state_;
    Work();
    const std::vector<std::string> runs = keeper_.Count(shard_, members_, state, Milliseconds(1));
    if (random_.OneIn(10)) return;  // The lease is lost on its way.
    counted_ = runs;
    least_replicas_ = shard_.in_sync.replicas;
    Work();
    const std::optional<InSyncSet> next = keeper_.Settle(shard_, state);
    if (next && !random_.OneIn(10)) shard_.in_sync = *next;
    changes_ += next ? 1 : 0;
    Work();
    if (random_.OneIn(50)) keeper_ = {};  // The agent restarts.
  }

  bool KeepsItsPromise() const {
    const auto has_all = [&](auto& in_sync_slave) {
      return lines_.at(in_sync_slave.first) >= answered_;
    };
    return std::cmp_greater_equal(std::ranges::count_if(shard_.in_sync.runs, has_all),
                                  shard_.in_sync.replicas);
  }
  uint64_t answered() const { return answered_; }
  int changes() const { return changes_; }

 private:
  void Work() {
    state_.line += random_.Below(2);
    if (random_.OneIn(200)) state_.sync_replicas = 1 + random_.Below(2);
    for (auto& [name, line] : lines_) {
      if (random_.OneIn(60) && state_.slaves.erase(name) == 0) state_.slaves[name] = {line, 0};
      if (random_.OneIn(60) && members_.erase(name) == 0)
        members_[name] = {true, name, "history", 0, "", {}, 0};
      if (state_.slaves.contains(name) && random_.OneIn(4))
        state_.slaves[name].line = line = state_.line;
    }
    std::vector<uint64_t> confirmed;
    confirmed.reserve(counted_.size());
    for (const std::string& run : counted_) confirmed.push_back(lines_[run]);
    std::ranges::sort(confirmed, std::greater());
    const size_t needed = std::max(least_replicas_, state_.sync_replicas);
    if (confirmed.size() >= needed) answered_ = std::max(answered_, confirmed[needed - 1]);
  }

  Random random_;
  InSyncKeeper keeper_;
  ShardRecord shard_;
  Members members_;
  ServerState state_;
  std::map<std::string, uint64_t> lines_;
  std::vector<std::string> counted_;
  uint64_t least_replicas_ = 0;
  uint64_t answered_ = 0;
  int changes_ = 0;
};

TEST(InSyncKeeper, EachAnsweredWriteIsAlwaysOnEnoughRecordedInSyncSlaves) {
  for (uint64_t seed = 1; seed <= 10 * FromEnvironment("MEMLINK_TEST_SEEDS", 1); ++seed) {
    InSyncShard shard(seed);
    for (int round = 0; round < 3000; ++round) {
      shard.Round();
      ASSERT_TRUE(shard.KeepsItsPromise()) << "seed " << seed << ", round " << round;
    }
    EXPECT_GT(shard.answered(), 3000U);
    EXPECT_GT(shard.changes(), 20);
  }
}

}  // namespace
}  // namespace memlink::cluster
