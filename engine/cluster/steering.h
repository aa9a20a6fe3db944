// A server's side of the commands with which `memlink-cluster` drives it.
#pragma once

#include "engine/cluster/mover.h"
#include "engine/replication/replication.h"

namespace memlink {

// Thread-safe, but for what goes to the Mover. Starts no thread.
class Steering {
 public:
  // All of these must outlive it. `served` is the cache that clients see.
  Steering(const Settings& settings, const Logger& logger, Database& database,
           Replication& replication, Cache& served, Gate& gate)
      : settings_(settings),
        logger_(logger),
        database_(database),
        replication_(replication),
        served_(served),
        gate_(gate),
        mover_(logger, database, served, gate) {}

  // Takes a table or a lease. Any other order is kSlow, and goes to RunMove.
  Status RunQuick(const Command& command);
  // Sets `confirms` if the reply must wait as a write's does, for the slaves that it sets in the
  // request.
  Status RunMove(Request& request, bool& confirms);
  void ShowStats(StatWriter write) const;

  Gate& gate() { return gate_; }
  Mover& mover() { return mover_; }

 private:
  Status TakeTable(const SteerOrder& order);
  Status TakeLease(const SteerOrder& order);

  const Settings& settings_;
  const Logger& logger_;
  Database& database_;
  Replication& replication_;
  Cache& served_;
  Gate& gate_;
  Mover mover_;
};

}  // namespace memlink
