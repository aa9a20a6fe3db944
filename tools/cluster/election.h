// Decides who is a shard's next master. No I/O and no clock.
#pragma once

#include "tools/cluster/layout.h"
#include "tools/cluster/server_state.h"

namespace memlink::cluster {

struct Verdict {
  std::string winner;    // Empty if there is none yet.
  std::string obstacle;  // Why not, for people.
  // If the most advanced voter is unfit: it, and who should get from it what it has.
  std::string source = {};  // NOLINT(*-member-init)
  std::string heir = {};    // NOLINT(*-member-init)
};

// Unless `impatient`, it waits for every server that is up, and for the preferred one to catch up.
// Any winner is safe to promote, also if agents that see other votes find another.
Verdict Elect(const ShardRecord& shard, const Members& members, bool impatient);

// Whether the last master has voted in the run in which it led. Then it has given up its lease.
bool HasStoodDown(const ShardRecord& shard, const Members& members);

// A slave that has all that the master has and a disk that works, or nothing. A different one in
// each term, as a slave may learn of its full disk only when it tries to take office.
std::string FindRelief(const ShardRecord& shard, const Members& members, const ServerState& master);

// Ends the election. `state` is the winner's, once it has the role.
void Install(ShardRecord& shard, const std::string& winner, const ServerState& state);

}  // namespace memlink::cluster
