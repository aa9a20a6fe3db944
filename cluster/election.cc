// Decides who is a shard's next master.
#include "cluster/election.h"

#include <fmt/format.h>

#include <algorithm>

namespace memlink::cluster {
namespace {

// As in Raft, a later term goes before a longer log. A server enters a master's history only once
// it has all that the master started from, and so every write that earlier masters had answered.
using Rank = std::pair<ptrdiff_t, uint64_t>;

Rank RankOf(const ShardRecord& shard, const std::vector<std::string>& histories, uint64_t line) {
  const auto latest = std::find_first_of(shard.histories.rbegin(), shard.histories.rend(),
                                         histories.begin(), histories.end());
  return {shard.histories.rend() - latest, line};
}

const Member* VoteOf(const ShardRecord& shard, const Members& members, const std::string& address) {
  const auto found = members.find(address);
  const bool has_voted =
      found != members.end() && found->second.up && found->second.term == shard.term;
  return has_voted ? &found->second : nullptr;
}

bool HasShardsData(const ShardRecord& shard, const Member* vote) {
  return vote != nullptr && (shard.origin.empty() || vote->origin == shard.origin);
}

// The witnesses that are yet to be heard, unless some voter must have each answered write anyway.
std::vector<std::string> MissingWitnesses(const ShardRecord& shard, const Members& members) {
  if (shard.witnesses.replicas == 0) return {};
  // A master that has restarted may have lost the end of its log, and proves nothing.
  const Member* master = VoteOf(shard, members, shard.master);
  if (HasStoodDown(shard, members) && std::ranges::count(master->histories, shard.history()) != 0)
    return {};
  std::vector<std::string> missing;
  bool have_all_voted = master != nullptr;
  for (const auto& [address, run] : shard.witnesses.runs) {
    const Member* vote = VoteOf(shard, members, address);
    have_all_voted = have_all_voted && vote != nullptr;
    if (!HasShardsData(shard, vote)) missing.push_back(address);
  }
  // If all have voted, no wait can bring more.
  if (have_all_voted || missing.size() < shard.witnesses.replicas) missing.clear();
  return missing;
}

}  // namespace

bool HasStoodDown(const ShardRecord& shard, const Members& members) {
  const Member* master = VoteOf(shard, members, shard.master);
  return master != nullptr && master->run == shard.run;
}

Verdict Elect(const ShardRecord& shard, const Members& members, bool impatient) {
  const Member* preferred = VoteOf(shard, members, shard.preferred);
  if (shard.forced && preferred != nullptr) return {shard.preferred, ""};
  std::string best;
  std::tuple<Rank, bool, bool> best_claim;
  for (const NodeRecord& node : shard.nodes) {
    const Member* vote = VoteOf(shard, members, node.address);
    const auto member = members.find(node.address);
    if (!impatient && vote == nullptr && member != members.end() && member->second.up)
      return {"", "waiting for the vote of " + node.address};
    if (!HasShardsData(shard, vote)) continue;
    const std::tuple claim(RankOf(shard, vote->histories, vote->line),
                           node.address == shard.preferred, node.address == shard.master);
    if (best.empty() || claim > best_claim)
      std::tie(best, best_claim) = std::tie(node.address, claim);
  }
  if (best.empty()) {
    return {"", shard.origin.empty() ? "no server of it has voted"
                                     : "no server that has its data has voted"};
  }
  if (const std::vector<std::string> missing = MissingWitnesses(shard, members); !missing.empty())
    return {"", fmt::format("answered writes may be only on {}", fmt::join(missing, " or "))};
  if (std::get<Rank>(best_claim) < RankOf(shard, {shard.floor.history}, shard.floor.line))
    return {"", best + " is the most advanced, but lacks buckets that have moved in"};
  if (!impatient && preferred != nullptr && best != shard.preferred)
    return {"", "waiting for " + shard.preferred + " to catch up"};
  return {best, ""};
}

void Install(ShardRecord& shard, const std::string& winner, const ServerState& state) {
  // What it lacks is given up, so later elections must not ask for it, or go back to it.
  if (shard.forced && winner == shard.preferred) {
    shard.witnesses = {};
    shard.floor = {};
  }
  shard.serving = true;
  shard.master = winner;
  shard.run = state.run;
  shard.origin = state.origin;
  shard.preferred.clear();
  shard.forced = false;
  std::erase(shard.histories, state.history);
  shard.histories.push_back(state.history);
  if (shard.histories.size() > ShardRecord::kMaxHistories)
    shard.histories.erase(shard.histories.begin());
}

}  // namespace memlink::cluster
