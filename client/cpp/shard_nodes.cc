// Reads from slaves.
#include "client/cpp/shard_nodes.h"

#include <algorithm>
#include <random>

namespace memlink::client {
namespace {

constexpr auto kAvoidFailedSlave = std::chrono::seconds(5);

bool IsSlaveRead(const Call* call) {
  return call->spec->effect == Effect::kListRead && call->key_bytes != 0;
}

// An error without a code did not come as a reply.
bool GotNoReply(const Call* call) { return call->error && call->error->code.empty(); }

void AddCalls(std::vector<Batch>& batches, const ShardNodes& shard, Node* node,
              const std::vector<Call*>& calls) {
  auto batch = std::ranges::find(batches, node, &Batch::node);
  if (batch == batches.end()) batch = batches.insert(batch, {node, {}});
  if (node == shard.master.get()) batch->connect_limit = shard.connect_limit;
  batch->calls.insert(batch->calls.end(), calls.begin(), calls.end());
}

Node* PickSlave(ShardNodes& shard) {
  for (size_t tried = 0; tried < shard.slaves.size(); ++tried) {
    Node* slave = shard.slaves[shard.reader].get();
    if (MillisecondsUntil(slave->avoid_until) == 0) return slave;
    shard.reader = (shard.reader + 1) % shard.slaves.size();
  }
  return shard.master.get();
}

}  // namespace

void ShardNodes::ChooseReader() {
  if (slaves.size() > 1) reader = std::random_device()() % slaves.size();
}

void RunOnShards(std::map<ShardNodes*, std::vector<Call*>> by_shard, bool use_slaves) {
  std::vector<Batch> batches;
  std::map<ShardNodes*, Node*> slaves_asked;
  for (const auto& [shard, calls] : by_shard) {
    // Reads that travel with a write must see it.
    const bool reads_only = use_slaves && std::ranges::all_of(calls, IsSlaveRead);
    Node* node = reads_only ? PickSlave(*shard) : shard->master.get();
    if (node != shard->master.get()) slaves_asked[shard] = node;
    AddCalls(batches, *shard, node, calls);
  }
  RunBatches(batches);

  batches.clear();
  for (const auto& [shard, slave] : slaves_asked) {
    std::vector<Call*>& again = by_shard[shard];
    // Even NO_LIST may only mean that the slave lags.
    std::erase_if(again, [](const Call* call) { return !call->error; });
    if (again.empty()) continue;
    if (std::ranges::any_of(again, GotNoReply)) slave->avoid_until = After(kAvoidFailedSlave);
    for (Call* call : again) call->Reopen();
    AddCalls(batches, *shard, shard->master.get(), again);
  }
  RunBatches(batches);
}

}  // namespace memlink::client
