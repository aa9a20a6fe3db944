// Holds a server to its buckets and its lease.
#include "engine/cluster/gate.h"

#include <fmt/format.h>

#include <algorithm>
#include <ctime>

#include "base/check.h"
#include "base/guarded.h"

namespace memlink {
namespace {

constexpr char kNoTableYet[] = "this server has no table yet; start memlink-cluster agent for it";
constexpr char kNoLeaseNow[] = "this master has no lease; check its agent and etcd, and try again";

}  // namespace

uint64_t LeaseClockMs() noexcept {
  timespec now{};
  clock_gettime(CLOCK_BOOTTIME, &now);
  return now.tv_sec * uint64_t{1000} + now.tv_nsec / 1'000'000;
}

bool Gate::MayWrite() const noexcept {
  const Binlog& binlog = database_.binlog();
  return is_in_term_ && binlog.role() == Role::kMaster &&
         binlog.promotions() == lease_promotions_ && HasLease();
}

Status Gate::Admit(std::string_view key, Use use) const noexcept {
  const int bucket = BucketOf(key);
  if (states_[bucket] == kOwn &&
      (use == Use::kRead || (use == Use::kReadLocal ? is_master_.load() : MayWrite()))) {
    return {};
  }
  return Guarded([&] { return Judge(bucket, use); });
}

Status Gate::AdmitToShard(bool is_logged) const {
  MEMLINK_TRY(CheckTable());
  if (!is_logged || MayWrite()) return {};
  if (!is_master_) return Status(Code::kReadOnly);
  const LockGuard guard(mutex_);
  return NoLease(kNoLeaseNow);
}

Status Gate::Judge(int bucket, Use use) const {
  const LockGuard guard(mutex_);
  if (table_.version == 0) return NoLease(kNoTableYet);
  const ClusterTable::Shard& owner = table_.shards[owners_[bucket]];
  MEMLINK_CHECK((&owner != shard_) == (states_[bucket] == kForeign) || table_.move.buckets[bucket]);
  if (&owner != shard_) return Redirect(bucket, owner);
  if (use == Use::kWrite && !owner.serving)
    return NoLease(fmt::format("shard {} is electing a master; try again", owner.name));
  if (use != Use::kRead && !is_master_) return Redirect(bucket, owner);
  // Without a lease, reads may be stale in any case. So a pause does not outlast etcd.
  if (MayWrite()) return states_[bucket] == kPaused ? moving_ : Status();
  if (use != Use::kWrite) return {};
  return NoLease(kNoLeaseNow);
}

Status Gate::Redirect(int bucket, const ClusterTable::Shard& shard) const {
  if (shard.master.empty())
    return NoLease(fmt::format("shard {} has no master yet; try again", shard.name));
  ++moved_replies_;
  return {Code::kMoved, fmt::format("{} {}", bucket, shard.master)};
}

Status Gate::NoLease(std::string cause) const {
  ++no_lease_replies_;
  return {Code::kNoLease, std::move(cause)};
}

Status Gate::AdmitRecord(int bucket, Source source) const noexcept {
  if (!MayWrite()) return Status(Code::kNoLease);
  if (bucket == kAllBuckets) return paused_since_ms_ == 0 ? Status() : moving_;
  // However late a move's command comes, it cannot touch what is being served.
  return states_[bucket] == (source == Source::kMove ? kForeign : kOwn) ? Status() : moving_;
}

bool Gate::IsInSync(uint64_t process) const noexcept {
  const LockGuard guard(mutex_);
  return std::ranges::find(in_sync_, process) != in_sync_.end();
}

bool Gate::MayConfirm(uint64_t history) const noexcept {
  const LockGuard guard(mutex_);
  return confirmed_term_ == 0 || (history != 0 && history == confirmed_history_);
}

void Gate::ConfirmOnly(uint64_t term, uint64_t history) {
  const LockGuard guard(mutex_);
  // A term's vote comes before its master.
  if (term < confirmed_term_ || (term == confirmed_term_ && history == 0)) return;
  confirmed_term_ = term;
  confirmed_history_ = history;
}

Status Gate::SetTable(std::string_view self, ClusterTable table, bool& demoted) {
  std::string address(self);
  const LockGuard guard(mutex_);
  if (table_.version != 0 && table.cluster != table_.cluster) {
    return {Code::kDenied,
            fmt::format("this server is in cluster {}; restart it to let it join cluster {}",
                        table_.cluster, table.cluster)};
  }
  if (shard_ != nullptr && address != self_) {
    return {Code::kDenied, fmt::format("this server is in the cluster as {}", self_)};
  }
  if (table.version <= table_.version) return {};

  const auto found = std::ranges::find_if(table.shards, [&](auto& one) { return one.Has(self); });
  const ClusterTable::Shard* shard = found != table.shards.end() ? &*found : nullptr;
  const bool is_master = shard != nullptr && shard->master == self;
  // First, as ending a pause below must not let a write in once the term is over.
  if (!is_master || !shard->serving || shard_ == nullptr || shard->term != shard_->term)
    is_in_term_ = false;
  is_master_ = is_master;
  const bool has_other_master = shard != nullptr && !is_master && !shard->master.empty();
  demoted = !std::exchange(has_other_master_, has_other_master) && has_other_master;

  const bool takes_part =
      shard != nullptr && (table.move.from == shard->name || table.move.to == shard->name);
  const uint64_t move = takes_part ? table.move.id : 0;
  const bool stays_paused = move_.exchange(move) == move && paused_since_ms_ != 0;
  for (size_t i = 0; i < table.shards.size(); ++i) {
    const ClusterTable::Shard& owner = table.shards[i];
    for (int bucket = 0; bucket < kBuckets; ++bucket) {
      if (!owner.buckets[bucket]) continue;
      owners_[bucket] = i;
      states_[bucket] = &owner != shard                              ? kForeign
                        : stays_paused && table.move.buckets[bucket] ? kPaused
                                                                     : kOwn;
    }
  }
  if (!stays_paused) paused_since_ms_ = 0;
  table_ = std::move(table);  // The shards stay where they are.
  shard_ = shard;
  self_ = std::move(address);
  MEMLINK_CHECK(!is_in_term_ || (is_master_ && shard_->serving));
  return {};
}

Status Gate::SetLease(Lease lease) {
  const Binlog& binlog = database_.binlog();
  const uint64_t promotions = binlog.promotions();
  if (binlog.role() != Role::kMaster || binlog.state().position.history != lease.history)
    return {Code::kDenied, "this server is not the master of that history"};
  if (lease.end_ms > LeaseClockMs() + kMaxLeaseMs)
    return {Code::kBadArgument, fmt::format("a lease lasts at most {} ms", kMaxLeaseMs)};
  const LockGuard guard(mutex_);
  if (!is_master_ || !shard_->serving || shard_->term != lease.term)
    return {Code::kDenied, "its table does not have this server as the master of that term"};
  // A lease that was overtaken on its way must not bring back its in-sync slaves.
  if (is_in_term_ && lease.end_ms < lease_end_ms_) return {};
  in_sync_ = std::move(lease.in_sync);
  least_replicas_ = lease.replicas;
  lease_promotions_ = promotions;
  lease_end_ms_ = lease.end_ms;
  is_in_term_ = true;
  return {};
}

Status Gate::Pause(uint64_t move) {
  const LockGuard guard(mutex_);
  if (move != move_) return {Code::kBusy, "that move is over"};
  if (paused_since_ms_ == 0) paused_since_ms_ = LeaseClockMs();
  for (int bucket = 0; bucket < kBuckets; ++bucket) {
    if (table_.move.buckets[bucket]) states_[bucket] = kPaused;
  }
  return {};
}

Gate::MoveState Gate::move_state() const {
  const LockGuard guard(mutex_);
  if (shard_ == nullptr) return {};
  return {table_.version, shard_->leftovers, move_, table_.move.from == shard_->name,
          table_.move.buckets};
}

Status Gate::CheckTable() const {
  const LockGuard guard(mutex_);
  return table_.version != 0 ? Status() : Status(Code::kNoLease, kNoTableYet);
}

Status Gate::ShowTable(ReplySink& sink) const {
  MEMLINK_TRY(CheckTable());
  const LockGuard guard(mutex_);
  for (const std::string& line : table_.Lines()) sink.AddLine(line);
  return {};
}

void Gate::ShowStats(StatWriter write) const {
  const LockGuard guard(mutex_);
  const uint64_t now = LeaseClockMs();
  const uint64_t end = MayWrite() ? lease_end_ms_.load() : 0;
  WriteNumber(write, "clock_ms", now);
  write("cluster", table_.version != 0 ? table_.cluster : "none");
  WriteNumber(write, "table_version", table_.version);
  write("address", shard_ != nullptr ? self_ : "none");
  write("shard", shard_ != nullptr ? shard_->name : "none");
  WriteNumber(write, "buckets", shard_ != nullptr ? shard_->buckets.count() : 0);
  WriteNumber(write, "lease_ms", end - std::min(end, now));
  write("confirms", confirmed_term_ == 0      ? "any"
                    : confirmed_history_ == 0 ? "none"
                                              : FormatId(confirmed_history_));
  WriteNumber(write, "paused_ms", paused_since_ms_ != 0 ? now - paused_since_ms_ + 1 : 0);
  WriteNumber(write, "moved_replies", moved_replies_);
  WriteNumber(write, "no_lease_replies", no_lease_replies_);
}

}  // namespace memlink
