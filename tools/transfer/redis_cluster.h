// Finds the masters of a Redis Cluster.
#pragma once

#include <string>
#include <vector>

#include "tools/transfer/redis_connection.h"

namespace memlink::transfer {

struct RedisMaster {
  std::string address;
  std::string slots;  // As CLUSTER NODES shows them.

  auto operator<=>(const RedisMaster&) const = default;  // NOLINT(modernize-use-nullptr)
};

// Those that have slots, sorted; or none if the server is in no cluster. `server` is what the
// connection was opened with. Fails while the server takes part in the move of a slot.
client::Result<std::vector<RedisMaster>> FindRedisMasters(RedisConnection& connection,
                                                          const RedisServer& server);

}  // namespace memlink::transfer
