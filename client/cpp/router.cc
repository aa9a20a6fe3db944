// Routing by ketama, and reads from slaves.
#include "client/cpp/router.h"

#include <fmt/core.h>

#include <algorithm>
#include <random>
#include <set>

#include "common/bucket.h"
#include "common/text.h"

namespace memlink::client {
namespace {

constexpr size_t kMaxShards = 4096;
constexpr auto kAvoidFailedSlave = std::chrono::seconds(5);

// libmemcached leaves out memcached's own port and IPv6's brackets, and gives a path the port 0.
std::string RingNameOf(const Endpoint& endpoint) {
  const Address& address = endpoint.address;
  return address.port == 11211 ? address.host : fmt::format("{}:{}", address.host, address.port);
}

bool IsSlaveRead(const Call* call) {
  return call->spec->effect == Effect::kListRead && call->key_bytes != 0;
}

// An error without a code did not come as a reply.
bool GotNoReply(const Call* call) { return call->error && call->error->code.empty(); }

void AddCalls(std::vector<Batch>& batches, Node* node, const std::vector<Call*>& calls) {
  auto batch = std::ranges::find(batches, node, &Batch::node);
  if (batch == batches.end()) batch = batches.insert(batch, {node, {}});
  batch->calls.insert(batch->calls.end(), calls.begin(), calls.end());
}

}  // namespace

Result<std::shared_ptr<Router>> Router::Make(const std::vector<Shard>& shards,
                                             const Options::Data& options) {
  MEMLINK_CLIENT_TRY(options.Check());
  Result<TlsContext> tls = LoadTlsContext(options);
  MEMLINK_CLIENT_TRY(tls);
  return Make(shards, std::make_shared<Shared>(Shared{options, std::move(tls.value()), {}}));
}

Result<std::shared_ptr<Router>> Router::Only(std::string_view address) const {
  return Make({Shard{std::string(address)}}, shared_);
}

Result<std::shared_ptr<Router>> Router::Make(const std::vector<Shard>& shards,
                                             const std::shared_ptr<Shared>& shared) {
  if (shards.empty() || shards.size() > kMaxShards) {
    return BadRequest(fmt::format("a client needs 1 to {} shards", kMaxShards));
  }
  auto router = std::make_shared<Router>();
  router->shared_ = shared;
  std::vector<Ring::Member> members;
  std::set<std::string> names;
  std::set<Node*> masters;
  for (const Shard& shard : shards) {
    Group& group = router->groups_.emplace_back();
    const Result<Node*> master = router->NodeAt(shard.master);
    MEMLINK_CLIENT_TRY(master);
    group.master = master.value();
    for (const std::string& address : shard.slaves) {
      const Result<Node*> slave = router->NodeAt(address);
      MEMLINK_CLIENT_TRY(slave);
      group.slaves.push_back(slave.value());
    }
    // Clients spread over the slaves, but each keeps to one, so that its reads never go back.
    if (group.slaves.size() > 1) group.reader = std::random_device()() % group.slaves.size();
    members.push_back(
        {shard.name.empty() ? RingNameOf(group.master->endpoint()) : shard.name, shard.weight});
    if (shard.weight == 0) return BadRequest("a shard's weight must be at least 1");
    if (!names.insert(members.back().name).second || !masters.insert(group.master).second) {
      return BadRequest(fmt::format("the shard {} has the master or the name of an earlier one",
                                    Quote(shard.master)));
    }
  }
  router->ring_ = Ring(members);
  return router;
}

Result<Node*> Router::NodeAt(std::string_view address) {
  const Result<Endpoint> endpoint = Endpoint::Parse(address);
  MEMLINK_CLIENT_TRY(endpoint);
  const auto added = shared_->nodes.try_emplace(endpoint.value().ToString(), endpoint.value(),
                                                shared_->options, shared_->tls.get());
  return &added.first->second;
}

size_t Router::GroupOf(std::string_view key) const {
  return ring_.Find(shared_->options.hash_tags ? HashTagOf(key) : key);
}

Node* Router::PickSlave(Group& group) {
  for (size_t tried = 0; tried < group.slaves.size(); ++tried) {
    Node* slave = group.slaves[group.reader];
    if (MillisecondsUntil(slave->avoid_until) == 0) return slave;
    group.reader = (group.reader + 1) % group.slaves.size();
  }
  return group.master;
}

void Router::Run(std::span<Call* const> calls, bool use_slaves) {
  std::map<size_t, std::vector<Call*>> by_group;
  for (Call* call : calls) {
    if (call->settled) continue;
    if (call->key_bytes != 0 || groups_.size() == 1) {
      by_group[GroupOf(call->key())].push_back(call);
    } else {
      call->Fail(BadRequest(
          fmt::format("{} is for one server, which Client::Server chooses", call->spec->command)));
    }
  }

  std::vector<Batch> batches;
  std::map<size_t, Node*> slaves_asked;
  for (const auto& [index, group_calls] : by_group) {
    Group& group = groups_[index];
    // Reads that travel with a write must see it.
    const bool reads_only = use_slaves && std::ranges::all_of(group_calls, IsSlaveRead);
    Node* node = reads_only ? PickSlave(group) : group.master;
    if (node != group.master) slaves_asked[index] = node;
    AddCalls(batches, node, group_calls);
  }
  RunBatches(batches);

  batches.clear();
  for (const auto& [index, slave] : slaves_asked) {
    std::vector<Call*>& again = by_group[index];
    // Even NO_LIST may only mean that the slave lags.
    std::erase_if(again, [](const Call* call) { return !call->error; });
    if (again.empty()) continue;
    if (std::ranges::any_of(again, GotNoReply)) slave->avoid_until = After(kAvoidFailedSlave);
    for (Call* call : again) {
      call->settled = false;
      call->error.reset();
    }
    AddCalls(batches, groups_[index].master, again);
  }
  RunBatches(batches);
}

std::vector<std::string> Router::Masters() const {
  std::vector<std::string> addresses;
  addresses.reserve(groups_.size());
  for (const Group& group : groups_) addresses.push_back(group.master->endpoint().ToString());
  return addresses;
}

std::string Router::MasterOf(std::string_view key) const {
  return groups_[GroupOf(key)].master->endpoint().ToString();
}

}  // namespace memlink::client
