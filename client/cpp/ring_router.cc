// Routing by ketama.
#include "client/cpp/ring_router.h"

#include <fmt/format.h>

#include <set>

#include "base/text.h"
#include "client/cpp/ketama.h"
#include "client/cpp/shard_nodes.h"
#include "wire/bucket.h"

namespace memlink::client {
namespace {

constexpr size_t kMaxShards = 4096;

// libmemcached leaves out memcached's own port and IPv6's brackets, and gives a path the port 0.
std::string RingNameOf(const Endpoint& endpoint) {
  const Address& address = endpoint.address;
  return address.port == 11211 ? address.host : fmt::format("{}:{}", address.host, address.port);
}

class RingScan final : public KeyScan {
 public:
  RingScan(std::shared_ptr<NodePool> pool, std::vector<ShardNodes> shards, ScanSteps steps)
      : pool_(std::move(pool)), shards_(std::move(shards)), steps_(std::move(steps)) {}

  Result<std::vector<std::string>> Next() override {
    while (shard_ < shards_.size()) {
      const std::shared_ptr<Call> call = steps_.make_call(cursor_);
      if (!call->settled) RunBatches({{shards_[shard_].master.get(), {call.get()}}});
      Result<KeyPage> page = steps_.read_page(*call);
      MEMLINK_CLIENT_TRY(page);
      cursor_ = page.value().cursor;
      if (cursor_ == 0) ++shard_;
      if (!page.value().keys.empty()) return std::move(page.value().keys);
    }
    return std::vector<std::string>();
  }

 private:
  const std::shared_ptr<NodePool> pool_;
  const std::vector<ShardNodes> shards_;
  const ScanSteps steps_;
  size_t shard_ = 0;
  uint64_t cursor_ = 0;
};

class RingRouter final : public Router {
 public:
  RingRouter(std::shared_ptr<NodePool> pool, std::vector<ShardNodes> shards, Ring ring)
      : Router(std::move(pool)), shards_(std::move(shards)), ring_(std::move(ring)) {}

  void Run(std::span<Call* const> calls, bool use_slaves) override {
    std::map<ShardNodes*, std::vector<Call*>> by_shard;
    for (Call* call : calls) {
      if (call->settled) continue;
      if (std::ranges::any_of(call->other_keys,
                              [&](auto& key) { return &ShardOf(key) != &ShardOf(call->key()); })) {
        call->Fail({ErrorKind::kRequest, "CROSS_BUCKET",
                    "the queues are on different shards; give all the same {hash tag}"});
      } else if (call->key_bytes != 0 || shards_.size() == 1) {
        by_shard[&ShardOf(call->key())].push_back(call);
      } else {
        call->Fail(NeedsOneServer(*call));
      }
    }
    RunOnShards(std::move(by_shard), use_slaves);
  }

  Result<std::unique_ptr<KeyScan>> Scan(ScanSteps steps) override {
    return {std::make_unique<RingScan>(pool(), shards_, std::move(steps))};
  }

  Result<std::vector<std::string>> Masters() override {
    std::vector<std::string> addresses;
    addresses.reserve(shards_.size());
    for (const ShardNodes& shard : shards_)
      addresses.push_back(shard.master->endpoint().ToString());
    return addresses;
  }

  Result<std::string> MasterOf(std::string_view key) override {
    return ShardOf(key).master->endpoint().ToString();
  }

 private:
  ShardNodes& ShardOf(std::string_view key) {
    return shards_[ring_.Find(pool()->options().hash_tags ? HashTagOf(key) : key)];
  }

  std::vector<ShardNodes> shards_;
  const Ring ring_;
};

}  // namespace

Result<std::shared_ptr<Router>> MakeRingRouter(const std::vector<Shard>& shards,
                                               const std::shared_ptr<NodePool>& pool) {
  if (shards.empty() || shards.size() > kMaxShards) {
    return BadRequest(fmt::format("a client needs 1 to {} shards", kMaxShards));
  }
  std::vector<ShardNodes> all_nodes;
  std::vector<Ring::Member> members;
  std::set<std::string> names;
  std::set<Node*> masters;
  for (const Shard& shard : shards) {
    ShardNodes& nodes = all_nodes.emplace_back();
    const Result<std::shared_ptr<Node>> master = pool->At(shard.master);
    MEMLINK_CLIENT_TRY(master);
    nodes.master = master.value();
    for (const std::string& address : shard.slaves) {
      const Result<std::shared_ptr<Node>> slave = pool->At(address);
      MEMLINK_CLIENT_TRY(slave);
      nodes.slaves.push_back(slave.value());
    }
    nodes.ChooseReader();
    members.push_back(
        {shard.name.empty() ? RingNameOf(nodes.master->endpoint()) : shard.name, shard.weight});
    if (shard.weight == 0) return BadRequest("a shard's weight must be at least 1");
    if (!names.insert(members.back().name).second || !masters.insert(nodes.master.get()).second) {
      return BadRequest(fmt::format("the shard {} has the master or the name of an earlier one",
                                    Quote(shard.master)));
    }
  }
  return {std::make_shared<RingRouter>(pool, std::move(all_nodes), Ring(members))};
}

}  // namespace memlink::client
