// `memlink top`: samples a server's statistics, and shows a report after each interval.
#pragma once

#include "tools/cli/output.h"

namespace memlink::cli {

// As the user typed them.
struct TopOptions {
  std::string interval = "1";
  std::optional<std::string> count;
};

// Fails if the server cannot be read at the start, or for the last report that `count` allows.
client::Result<> RunTop(client::Client& client, const TopOptions& options, const Output& output);

}  // namespace memlink::cli
