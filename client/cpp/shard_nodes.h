// A shard's servers, and the choice between its master and a slave.
#pragma once

#include "client/cpp/node.h"

namespace memlink::client {

struct ShardNodes {
  std::shared_ptr<Node> master;
  std::vector<std::shared_ptr<Node>> slaves;
  size_t reader = 0;                                   // The slave in use.
  std::chrono::milliseconds connect_limit = kNoLimit;  // For the master.

  // Clients spread over the slaves, but each keeps to one, so that its reads never go back.
  void ChooseReader();
};

// Settles the calls of each shard, which must have a master. With `use_slaves`, those that are
// nothing but reads of lists go to a slave, and to the master only if that refuses or fails them.
void RunOnShards(std::map<ShardNodes*, std::vector<Call*>> by_shard, bool use_slaves);

}  // namespace memlink::client
