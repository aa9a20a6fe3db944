// A scan that keeps count of buckets, not of shards.
//
// A server lists only the buckets that it owns at that moment, so each page travels between two
// copies of its table. A bucket that moves before or after its turn is scanned once, wherever it
// then is. Only one that leaves when some of its keys have been given cannot be made up for.
#include "client/cpp/cluster_scan.h"

#include <fmt/format.h>

#include <algorithm>

#include "base/text.h"
#include "client/cpp/retry.h"

namespace memlink::client {

Result<std::vector<std::string>> ClusterScan::Next() {
  if (lost_) return *lost_;
  std::optional<Backoff> backoff;
  while (!done_.all()) {
    MEMLINK_CLIENT_TRY(directory_->Prepare());
    if (!leg_ || leg_->buckets.none()) leg_ = PlanLeg();
    Result<std::vector<std::string>> keys = Step(*leg_);
    if (keys.ok() && !keys.value().empty()) return keys;
    if (keys.ok()) {
      backoff.reset();
      continue;
    }
    if (!MayPass(keys.error())) return keys;
    if (!backoff) backoff.emplace(directory_->pool()->options().retry_time);
    if (backoff->expired()) {
      directory_->Expire();
      return keys;
    }
    if (directory_->AskAround()) {
      backoff->Hurry();
    } else {
      backoff->Pause();
    }
  }
  return std::vector<std::string>();
}

ClusterScan::Leg ClusterScan::PlanLeg() const {
  int bucket = 0;
  while (done_[bucket]) ++bucket;
  const ClusterTable::Shard& shard = directory_->ShardAt(bucket);
  return {shard.name, shard.term, shard.master, shard.buckets & ~done_};
}

// Gives no keys, and no error, also if the leg has just lost all its buckets to a known table.
Result<std::vector<std::string>> ClusterScan::Step(Leg& leg) {
  const uint64_t version = directory_->table().version;
  MEMLINK_CLIENT_TRY(Check(directory_->table(), leg));
  if (leg.buckets.none()) return std::vector<std::string>();
  if (leg.master.empty()) return NoMasterYet(leg.shard);
  const std::shared_ptr<Node> master = directory_->pool()->At(leg.master).value();
  const std::shared_ptr<Call> step = steps_.make_call(leg.cursor);
  if (step->error) return *step->error;
  const std::shared_ptr<Call> before = detail::MakeCall("cluster", {});
  const std::shared_ptr<Call> after = detail::MakeCall("cluster", {});
  const std::shared_ptr<Call> stats = detail::MakeCall("stats", {}, {"cluster"});
  RunBatches({{master.get(),
               {before.get(), step.get(), after.get(), stats.get()},
               directory_->ConnectLimitFor(*master)}});

  // First, as the step may have had its effect whatever the tables say.
  Result<KeyPage> page = steps_.read_page(*step);
  if (!page.ok() && page.error().in_doubt()) return page.error();
  MEMLINK_CLIENT_TRY(CheckReply(*before, *master, leg));
  if (after->body != before->body) MEMLINK_CLIENT_TRY(CheckReply(*after, *master, leg));
  const Result<Fields> state = ValueOf<Fields>(*stats);
  MEMLINK_CLIENT_TRY(state);
  const std::string run = state.value().Text("run");
  if (leg.cursor != 0 && run != leg.run) {
    MEMLINK_CLIENT_TRY(Keep({}, "its master restarted", leg));
    return std::vector<std::string>();
  }
  leg.run = run;
  if (leg.buckets.none()) {
    if (directory_->table().version > version) return std::vector<std::string>();
    return Error{
        ErrorKind::kTryAgain, "NO_LEASE",
        fmt::format("{} does not know yet that it is the master of these buckets of shard {}",
                    leg.master, leg.shard)};
  }

  MEMLINK_CLIENT_TRY(page);
  std::vector<std::string>& keys = page.value().keys;
  std::erase_if(keys, [&](const std::string& key) { return !leg.buckets[BucketOf(key)]; });
  for (const std::string& key : keys) leg.begun.set(BucketOf(key));
  leg.cursor = page.value().cursor;
  if (leg.cursor == 0) done_ |= std::exchange(leg.buckets, {});
  return std::move(keys);
}

Result<> ClusterScan::CheckReply(const Call& reply, const Node& master, Leg& leg) {
  const Result<ClusterTable> table = TableIn(reply, master);
  MEMLINK_CLIENT_TRY(table);
  if (directory_->Offer(table.value(), reply.body) == Directory::News::kForeign) {
    return Failure(ErrorKind::kProtocol,
                   fmt::format("{} is in the cluster {}, and not in {}", leg.master,
                               table.value().cluster, directory_->table().cluster));
  }
  return Check(table.value(), leg);
}

Result<> ClusterScan::Check(const ClusterTable& table, Leg& leg) {
  const auto shard = std::ranges::find(table.shards, leg.shard, &ClusterTable::Shard::name);
  if (shard == table.shards.end()) return Keep({}, "it left the cluster", leg);
  if (shard->master != leg.master || shard->term != leg.term) {
    return Keep({}, "its master changed", leg);
  }
  return Keep(shard->buckets, "some of its buckets moved", leg);
}

// Leaves the leg's other buckets to a later one.
Result<> ClusterScan::Keep(const BucketSet& kept, std::string_view change, Leg& leg) {
  if ((leg.begun & ~kept).any()) {
    lost_ = Failure(
        ErrorKind::kPlaceLost,
        fmt::format("while the keys of shard {} were read, {}; start again", leg.shard, change));
    return *lost_;
  }
  leg.buckets &= kept;
  return {};
}

}  // namespace memlink::client
