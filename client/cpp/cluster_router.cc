// Routing by bucket.
#include "client/cpp/cluster_router.h"

#include "client/cpp/cluster_scan.h"
#include "client/cpp/repeater.h"
#include "client/cpp/retry.h"

namespace memlink::client {

Result<std::shared_ptr<Router>> MakeClusterRouter(const std::vector<std::string>& seeds,
                                                  const std::shared_ptr<NodePool>& pool) {
  const Result<std::shared_ptr<Directory>> directory = Directory::Make(seeds, pool);
  MEMLINK_CLIENT_TRY(directory);
  return {std::make_shared<ClusterRouter>(directory.value())};
}

void ClusterRouter::Run(std::span<Call* const> calls, bool use_slaves) {
  std::vector<Call*> keyed;
  keyed.reserve(calls.size());
  for (Call* call : calls) {
    if (call->settled) continue;
    if (call->key_bytes != 0) {
      AdaptToCluster(*call);
      keyed.push_back(call);
    } else if (call->spec->command == "cluster") {
      AnswerWithTable(*call);
    } else {
      // Even with one shard, so that a program does not break when there is a second.
      call->Fail(NeedsOneServer(*call));
    }
  }
  if (keyed.empty()) return;
  if (const Result<> ready = directory_->Prepare(); !ready.ok()) {
    for (Call* call : keyed) call->Fail(ready.error());
    return;
  }

  std::map<ShardNodes*, std::vector<Call*>> by_shard;
  for (Call* call : keyed) {
    const int bucket = BucketOf(SubjectOf(*call));
    if (ShardNodes& shard = directory_->NodesAt(bucket); shard.master) {
      by_shard[&shard].push_back(call);
    } else {
      call->Fail(NoMasterYet(directory_->ShardAt(bucket).name));
    }
  }
  for (const auto& [shard, unused] : by_shard) {
    shard->connect_limit = directory_->ConnectLimitFor(*shard->master);
  }
  RunOnShards(std::move(by_shard), use_slaves && pool()->options().read_from_slaves);
  std::erase_if(keyed, [](Call* call) {
    return call->must_split = call->spans_buckets && call->error && MayPass(*call->error);
  });
  RepeatRefused(keyed, *directory_);
}

void ClusterRouter::AnswerWithTable(Call& call) {
  directory_->Expire();
  if (const Result<> ready = directory_->Prepare(); !ready.ok()) return call.Fail(ready.error());
  call.body = directory_->text();
  call.settled = true;
}

Result<std::unique_ptr<KeyScan>> ClusterRouter::Scan(ScanSteps steps) {
  directory_->Expire();  // A deposed master would lack the latest lists.
  return {std::make_unique<ClusterScan>(directory_, std::move(steps))};
}

Result<std::vector<std::string>> ClusterRouter::Masters() {
  MEMLINK_CLIENT_TRY(directory_->Prepare());
  std::vector<std::string> addresses;
  for (const ClusterTable::Shard& shard : directory_->table().shards) {
    if (!shard.master.empty()) addresses.push_back(shard.master);
  }
  return addresses;
}

Result<std::string> ClusterRouter::MasterOf(std::string_view key) {
  MEMLINK_CLIENT_TRY(directory_->Prepare());
  const ClusterTable::Shard& shard = directory_->ShardAt(BucketOf(SubjectOfItem(key)));
  if (shard.master.empty()) return NoMasterYet(shard.name);
  return shard.master;
}

}  // namespace memlink::client
