// Routes calls to one server, or by ketama over a fixed list of shards.
#pragma once

#include "client/cpp/router.h"

namespace memlink::client {

Result<std::shared_ptr<Router>> MakeRingRouter(const std::vector<Shard>& shards,
                                               const std::shared_ptr<NodePool>& pool);

inline Result<std::shared_ptr<Router>> MakeServerRouter(std::string_view address,
                                                        const std::shared_ptr<NodePool>& pool) {
  return MakeRingRouter({Shard{std::string(address)}}, pool);
}

}  // namespace memlink::client
