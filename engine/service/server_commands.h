// Runs the ON_SERVER commands of the table, with the role, dump and move threads.
#pragma once

#include <optional>

#include "engine/cluster/steering.h"
#include "engine/service/confirmer.h"
#include "engine/service/namespace_loader.h"
#include "wire/command_table.h"

namespace memlink {

// Thread-safe.
class ServerCommands {
 public:
  // Starts the threads. All of these must outlive it. Only a cluster's server has steering.
  // `loader` may be null.
  ServerCommands(Settings& settings, const Logger& logger, Database& database,
                 Replication& replication, Steering* steering, NamespaceLoader* loader,
                 Confirmer& confirmer, const Finisher& finisher);

  // See Service::Execute.
  bool Execute(Request& request);
  void Stop();

 private:
  // A handler returns whether the request is finished.
#define MEMLINK_DECLARE_HANDLER(op, number, handler, ...) bool handler(Request& request);
  MEMLINK_COMMANDS(MEMLINK_SKIP_COMMAND, MEMLINK_SKIP_COMMAND, MEMLINK_DECLARE_HANDLER)
#undef MEMLINK_DECLARE_HANDLER

  // It also reads the namespace file, which waits for the disk as a change of role does.
  void ServeRole(Lane::Requests requests);
  Status ChangeNamespaceFile(const Command& command);
  void ServeDump(Lane::Requests requests);
  void ServeMove(Lane::Requests requests);

  Settings& settings_;
  const Logger& logger_;
  Database& database_;
  Replication& replication_;
  Steering* const steering_;
  NamespaceLoader* const loader_;
  Confirmer& confirmer_;
  const Finisher& finisher_;

  Lane role_lane_;
  Lane dump_lane_;
  std::optional<Lane> move_lane_;
};

}  // namespace memlink
