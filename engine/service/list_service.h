// Runs the extension's requests: on the calling worker if they are quick, else on engine threads.
#pragma once

#include <array>
#include <atomic>

#include "engine/cluster/steering.h"
#include "engine/replication/replication.h"
#include "engine/service/access_guard.h"
#include "engine/service/confirmer.h"
#include "engine/service/folder_watch.h"
#include "engine/service/port_guard.h"
#include "engine/service/server_commands.h"
#include "engine/service/slow_lane.h"
#include "engine/service/wait_lane.h"
#include "engine/store/command_prefetch.h"
#include "engine/store/database.h"
#include "wire/command_table.h"

namespace memlink {

// It runs the commands on lists itself, and owns the parts that do the other jobs. Thread-safe.
class ListService final : public Service {
 public:
  // Starts the threads. The database is open, and all of these outlive the service. Only a
  // cluster's server has steering. Without a loader, `namespace_file` cannot change.
  ListService(Settings& settings, const Logger& logger, Database& database,
              Replication& replication, const PortGuard& ports, Steering* steering,
              abi::Server* host = nullptr, NamespaceLoader* loader = nullptr);
  // Stops them and replication, and makes the data durable. Requests still deferred get no
  // OnFinished.
  ~ListService();

  bool Execute(Request& request) noexcept override;
  bool Confirm(Request& request) noexcept override {
    return confirmer_.Confirm(request, ThreadKind::kWorker);
  }
  bool Yield(Request& request) noexcept override { return Defer(yield_lane_, request); }
  bool LoadItem(Request& request) noexcept override {
    return !item_lane_->Add(request.command.key, request, /*shares=*/false) &&
           RefuseAsBusy(request);
  }
  bool PrefetchFor(std::span<const ListPrefetchHint> hints) noexcept override {
    return PrefetchForCommands(database_.store().catalog(), database_.store().clock(), hints);
  }
  void CountSilentFailure() noexcept override { ++silent_failures_; }

  void ConfirmHeld(const abi::HeldWrites& writes) noexcept { confirmer_.ConfirmHeld(writes); }
  // For a host that is about to wait for its deferred requests.
  void EndWaits() noexcept { wait_lane_.EndWaits(); }

  const FolderWatch& folder_watch() const { return folder_watch_; }
  uint64_t silent_failures() const { return silent_failures_; }
  uint64_t slow_commands() const { return slow_commands_; }
  // How many commands of this kind have come, whatever their outcome.
  uint64_t commands(Kind kind) const;
  void ResetStats();

 private:
  struct alignas(64) CommandCounts {
    std::array<std::atomic<uint64_t>, 3> by_kind = {};
  };

  // These return whether the request is finished.
  bool Run(Request& request, ThreadKind thread_kind);
  // What follows an attempt: another thread's attempt, or the wait for disk and slaves.
  bool Conclude(Request& request, ThreadKind thread_kind);
  bool DeferSlow(Request& request);

  // Sets the request's status, and returns whether it is to wait for something to take.
  bool Attempt(Request& request, ThreadKind thread_kind);
  // The same for a request that has waited, whose user may have lost the right meanwhile.
  bool AttemptAgain(Request& request);
  // Runs a `claim` or a `pop` on its key and then on those of `or=`, until one has something.
  Status TakeFromFirstList(Request& request, ThreadKind thread_kind);
  Status ExecuteInStore(const Command& command, Request& request, ThreadKind thread_kind);
  // Why a cluster's server refuses the command, if it does.
  Status Admit(const Command& command) const;
  void ServeSlow(std::string_view key, Request* request);
  void Maintain();

  Database& database_;
  Replication& replication_;
  const PortGuard& ports_;
  const AccessGuard access_;
  const Gate* const gate_;  // Null outside a cluster.
  std::atomic<uint64_t> silent_failures_ = 0;
  std::atomic<uint64_t> slow_commands_ = 0;
  std::array<CommandCounts, 16> commands_;  // By thread.

  // Each of these may hand requests to those before it, and the slow lane also to the wait lane.
  Finisher finisher_;
  FolderWatch folder_watch_;
  Confirmer confirmer_;
  ServerCommands server_commands_;
  SlowLane slow_lane_;
  std::optional<SlowLane> item_lane_;  // With a cold store.
  WaitLane wait_lane_;
  Lane maintenance_lane_;
  Lane yield_lane_;  // A host may not be notified from its own worker.
};

}  // namespace memlink
