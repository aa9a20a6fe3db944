// Holds a server to the buckets and the lease that its agent has given it.
//
// Invariants:
// - A write is logged only under a lease for the table's term and the log's present history.
// - A client's write is logged only for a bucket of this shard that is not paused. A move's write
//   is logged only for a bucket that is not this shard's. The log asks under its own lock.
// - The table's version only rises, and the server stays in one cluster under one address.
// - A server is in its term only while the table names it as the serving master.
// - A pause lasts until a table ends that move.
#pragma once

#include <array>
#include <atomic>

#include "base/mutex.h"
#include "engine/base/stat_writer.h"
#include "engine/persist/fence.h"
#include "engine/replication/cluster_policy.h"
#include "engine/store/database.h"
#include "wire/cluster_table.h"

namespace memlink {

// The clock of leases. Unlike the steady clock, it goes on while the machine is suspended.
uint64_t LeaseClockMs() noexcept;

// Thread-safe. Nothing of it is saved, so a server that starts has no table and no lease.
class Gate final : public Fence, public replication::ClusterPolicy {
 public:
  static constexpr uint64_t kMaxLeaseMs = 600'000;

  enum class Use {
    kRead,       // Of data that slaves have too.
    kReadLocal,  // Of the master's own cache.
    kWrite,
  };
  struct Lease {
    uint64_t history;
    uint64_t term;
    uint64_t end_ms;
    uint64_t replicas;
    std::vector<uint64_t> in_sync;
  };
  // This server's part in moving buckets, as of one table.
  struct MoveState {
    uint64_t version = 0;
    BucketSet leftovers;
    uint64_t move = 0;  // 0 unless its shard is the source or the target of one.
    bool is_source = false;
    BucketSet moving;
  };

  // `database` must outlive the gate, and have its log before any method is called.
  explicit Gate(Database& database) : database_(database) {}

  // Why a client's command on this key is refused, if it is.
  Status Admit(std::string_view key, Use use) const noexcept;
  // The same for a command on all the shard's keys. It is never redirected.
  Status AdmitToShard(bool is_logged) const;
  Status AdmitRecord(int bucket, Source source) const noexcept override;
  bool Owns(int bucket) const noexcept override { return states_[bucket] != kForeign; }
  bool HasLease() const noexcept override { return LeaseClockMs() < lease_end_ms_; }
  bool IsInSync(uint64_t process) const noexcept override;
  uint64_t least_replicas() const noexcept override { return least_replicas_; }
  bool MayConfirm(uint64_t history) const noexcept override;
  bool MayWrite() const noexcept;

  // `self` is this server's address in the table. Sets `demoted` if the table is the first in a row
  // to name another master.
  Status SetTable(std::string_view self, ClusterTable table, bool& demoted);
  Status SetLease(Lease lease);
  void Revoke() { lease_end_ms_ = 0; }
  // From now on it confirms writes only in this history, or with 0 in none. An order that a later
  // one has overtaken does nothing.
  void ConfirmOnly(uint64_t term, uint64_t history);
  // Turns away reads and writes of the moving buckets until a table ends that move.
  Status Pause(uint64_t move);

  MoveState move_state() const;
  uint64_t move() const { return move_; }
  Status CheckTable() const;
  Status ShowTable(ReplySink& sink) const;
  void ShowStats(StatWriter write) const;

 private:
  enum State : uint8_t { kForeign, kOwn, kPaused };

  // For when the quick look has not let a command in.
  Status Judge(int bucket, Use use) const;
  Status Redirect(int bucket, const ClusterTable::Shard& shard) const REQUIRES(mutex_);
  Status NoLease(std::string cause) const REQUIRES(mutex_);

  Database& database_;
  const Status moving_{Code::kBusy, "the bucket is moving to another shard; try again at once"};

  // These change under `mutex_`, but for a revocation.
  std::array<std::atomic<State>, kBuckets> states_ = {};
  std::atomic<bool> is_master_ = false;  // The table names it, if only as the last one.
  // When its term ends it logs nothing more, but may still confirm what it has logged.
  std::atomic<bool> is_in_term_ = false;
  std::atomic<uint64_t> lease_end_ms_ = 0;
  std::atomic<uint64_t> lease_promotions_ = 0;  // Of the log. Another one starts another history.
  std::atomic<uint64_t> least_replicas_ = 0;
  std::atomic<uint64_t> move_ = 0;
  std::atomic<uint64_t> paused_since_ms_ = 0;

  mutable Mutex mutex_;  // Never taken under the log's lock.
  ClusterTable table_ GUARDED_BY(mutex_);
  std::string self_ GUARDED_BY(mutex_);
  const ClusterTable::Shard* shard_ GUARDED_BY(mutex_) = nullptr;
  std::array<uint16_t, kBuckets> owners_ GUARDED_BY(mutex_) = {};
  bool has_other_master_ GUARDED_BY(mutex_) = false;
  std::vector<uint64_t> in_sync_ GUARDED_BY(mutex_);
  uint64_t confirmed_term_ GUARDED_BY(mutex_) = 0;  // 0 until the first ConfirmOnly.
  uint64_t confirmed_history_ GUARDED_BY(mutex_) = 0;
  mutable uint64_t moved_replies_ GUARDED_BY(mutex_) = 0;
  mutable uint64_t no_lease_replies_ GUARDED_BY(mutex_) = 0;
};

}  // namespace memlink
