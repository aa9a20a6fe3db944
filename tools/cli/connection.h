// Makes clients from the options that name a server, a login and TLS.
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
  bool no_cluster = false;
};

// They share their connections.
struct Clients {
  // Sends a command with a key, and a scan, to where the server's cluster has them, if it is in
  // one.
  client::Client all;
  client::Client named;  // Sends everything to that server.
};

// Reads the files, but does not connect yet. Adds any warnings about the password file.
Result<Clients> MakeClients(const ConnectionOptions& options, std::vector<std::string>& warnings);

// From 0.001 to a million.
Result<std::chrono::milliseconds> ParseSeconds(std::string_view flag, std::string_view text);

}  // namespace memlink::cli
