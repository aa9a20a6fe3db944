// Makes a client from the options that name a server, a login and TLS.
#pragma once

#include <optional>

#include "client/cpp/include/memlink/client.h"
#include "tools/cli/words.h"

namespace memlink::cli {

// As the user typed them.
struct ConnectionOptions {
  std::optional<std::string> host;
  std::optional<std::string> port;
  std::optional<std::string> timeout;
  std::optional<std::string> password_file;
  std::optional<std::string> user;
  bool tls = false;
  std::optional<std::string> tls_ca;
  std::optional<std::string> tls_cert;
  std::optional<std::string> tls_key;
  std::optional<std::string> tls_hostname;
};

// Reads the files, but does not connect yet.
Result<client::Client> MakeClient(const ConnectionOptions& options);

// From 0.001 to a million.
Result<std::chrono::milliseconds> ParseSeconds(std::string_view flag, std::string_view text);

}  // namespace memlink::cli
