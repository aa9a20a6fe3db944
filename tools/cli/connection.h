// Makes a client from the options that name a server, a login and TLS.
#pragma once

#include <optional>

#include "client/cpp/access_flags.h"
#include "tools/cli/words.h"

namespace memlink::cli {

// As the user typed them.
struct ConnectionOptions : client::AccessFlags {
  std::optional<std::string> host;
  std::optional<std::string> port;
  std::optional<std::string> timeout;
};

// Reads the files, but does not connect yet.
Result<client::Client> MakeClient(const ConnectionOptions& options);

// From 0.001 to a million.
Result<std::chrono::milliseconds> ParseSeconds(std::string_view flag, std::string_view text);

}  // namespace memlink::cli
