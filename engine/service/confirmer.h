// Holds a write's reply until the write is as safe as the settings ask, and runs the disk thread.
#pragma once

#include "engine/base/lane.h"
#include "engine/cluster/gate.h"
#include "engine/replication/replication.h"
#include "engine/service/finisher.h"
#include "engine/store/list_guard.h"

namespace memlink {

// A reply waits first for the disk, and then for slaves. Thread-safe.
class Confirmer {
 public:
  // Starts the thread. All of these must outlive it. Only a cluster's server has a gate.
  Confirmer(const Settings& settings, Binlog& binlog, Replication& replication, const Gate* gate,
            const Finisher& finisher, abi::Server* host);

  // See Service::Confirm. On one of memlinkd's workers, it rather has the host hold the reply back.
  bool Confirm(Request& request, ThreadKind thread_kind) noexcept;
  // The host then asks for this, for many replies at once.
  void ConfirmHeld(const abi::HeldWrites& writes) noexcept;
  void Stop() { lane_.Stop(); }

 private:
  using Clock = std::chrono::steady_clock;

  bool AskHostToHold(const Request& request) const;
  // These two return whether the request is finished.
  bool AwaitDisk(Request& request);
  bool AwaitReplicas(Request& request);
  // Syncs and rotates the log.
  void ServeDisk(Lane::Requests requests);

  const Settings& settings_;
  Binlog& binlog_;
  Replication& replication_;
  const Gate* const gate_;
  const Finisher& finisher_;
  abi::Server* const holding_host_;  // Null unless it can hold replies.

  // Of the disk thread.
  Clock::time_point last_sync_ = Clock::now();
  Clock::time_point next_rotation_;

  Lane lane_;
};

}  // namespace memlink
