// The flags for a login and TLS, which the project's programs share. Not part of the library's API.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "client/cpp/options.h"

namespace memlink::client {

// As the user typed them.
struct AccessFlags {
  std::optional<std::string> password_file;
  std::optional<std::string> user;
  bool tls = false;
  std::optional<std::string> tls_ca;
  std::optional<std::string> tls_cert;
  std::optional<std::string> tls_key;
  std::optional<std::string> tls_hostname;
};

// Reads the password file, as ReadLogin does. What the flags do not cover has its default.
Result<Options::Data> ReadAccessFlags(const AccessFlags& flags, std::vector<std::string>& warnings);

struct Login {
  std::string user;
  std::string password;
};

// The line of `user`, or else the first. Adds to `warnings` if that line seems to have quotes or a
// comment.
Result<Login> ReadLogin(const std::string& path, const std::optional<std::string>& user,
                        std::vector<std::string>& warnings);

}  // namespace memlink::client
