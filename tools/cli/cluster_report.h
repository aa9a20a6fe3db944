// The commands `cluster` and `bucket`, which show what one server's table says.
#pragma once

#include "tools/cli/output.h"
#include "tools/cli/words.h"

namespace memlink::cli {

Result<> ShowCluster(client::Client& server, const Output& output);
// A server that is in no cluster gives the bucket alone.
Result<> ShowBucket(client::Client& server, std::string_view key, const Output& output);

}  // namespace memlink::cli
