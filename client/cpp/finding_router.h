// Routes for the `memlink` command, which is given one server that may or may not be in a cluster.
#pragma once

#include "client/cpp/router.h"

namespace memlink::client {

// A call without a key goes to that server. Before anything else, it is asked for its table.
Result<std::shared_ptr<Router>> MakeFindingRouter(std::string_view address,
                                                  const std::shared_ptr<NodePool>& pool);

}  // namespace memlink::client
