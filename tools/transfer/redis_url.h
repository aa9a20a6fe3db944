// Reads the URL of a Redis server, and the options for its login and TLS.
#pragma once

#include <string>
#include <string_view>

#include "client/cpp/stream.h"
#include "tools/transfer/options.h"

namespace memlink::transfer {

struct RedisServer {
  client::Endpoint endpoint;
  uint32_t database = 0;
  client::Options::Data access;  // The login, TLS and the time-outs.
};

// Whether it starts with a scheme, such as redis://.
bool IsUrl(std::string_view text);

// No error shows any part of the URL, as a mistyped one may have its password anywhere.
client::Result<RedisServer> ParseRedisUrl(std::string_view url, const RedisFlags& flags);

}  // namespace memlink::transfer
