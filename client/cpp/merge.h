// A `merge` of lists that may lie on several shards.
#pragma once

#include "client/cpp/router.h"

namespace memlink::client {

struct MergeRequest {
  const std::vector<std::string>& keys;
  uint64_t count;
  std::string_view cursor;
  const Query& query;
  bool unique;
};

// Gives what one server with all the lists would, cursor included.
Result<MergedPage> MergeShards(Router& router, bool use_slaves, const MergeRequest& request);

}  // namespace memlink::client
