// The server's address and the time-outs.
#include "tools/cli/connection.h"

#include <fmt/format.h>

#include <cmath>
#include <cstdlib>

#include "base/text.h"
#include "net/address.h"

namespace memlink::cli {
namespace {

std::string FromEnvironment(const char* name, const char* absent) {
  const char* value = std::getenv(name);
  return value != nullptr && *value != '\0' ? value : absent;
}

Result<std::string> AddressOf(const ConnectionOptions& options) {
  const std::string host = options.host.value_or(FromEnvironment("MEMLINK_HOST", "127.0.0.1"));
  const std::string port_text = options.port.value_or(FromEnvironment("MEMLINK_PORT", "11211"));
  const std::optional<uint16_t> port = ParseInteger<uint16_t>(port_text);
  if (!port || *port == 0) {
    return BadRequest(fmt::format("{} is {}, but must be 1 to 65535",
                                  options.port ? "--port" : "MEMLINK_PORT", Quote(port_text)));
  }
  const std::optional<Address> address = SplitAddress(host, *port);
  // The client takes a path, and says what is wrong with anything else.
  if (!address || host.find('/') != std::string::npos) return host;
  if (options.host && options.port && address->port != *port) {
    return BadRequest("--host and --port name different ports");
  }
  return Address{address->host, options.port ? *port : address->port}.ToString();
}

}  // namespace

Result<Clients> MakeClients(const ConnectionOptions& options, std::vector<std::string>& warnings) {
  std::optional<std::chrono::milliseconds> timeout;
  if (options.timeout) {
    const Result<std::chrono::milliseconds> parsed = ParseSeconds("--timeout", *options.timeout);
    MEMLINK_CLIENT_TRY(parsed);
    timeout = parsed.value();
  }
  Result<client::Options::Data> access = client::ReadAccessFlags(options, warnings);
  MEMLINK_CLIENT_TRY(access);
  access.value().finds_cluster = !options.no_cluster;
  client::Options chosen = access.value().ToOptions();
  if (timeout)
    chosen.Timeout(*timeout).SlowTimeout(*timeout).ConnectTimeout(*timeout).RetryTime(*timeout);
  const Result<std::string> address = AddressOf(options);
  MEMLINK_CLIENT_TRY(address);
  client::Client client(address.value(), chosen);
  client::Client named = client.Server(address.value());
  MEMLINK_CLIENT_TRY(named.Masters());
  return Clients{std::move(client), std::move(named)};
}

Result<std::chrono::milliseconds> ParseSeconds(std::string_view flag, std::string_view text) {
  const std::optional<double> seconds = ParseReal(text);
  if (!seconds || *seconds < 0.001 || *seconds > 1e6) {
    return BadRequest(
        fmt::format("{} is {}, but must be 0.001 to 1000000 seconds", flag, Quote(text)));
  }
  return std::chrono::milliseconds(std::llround(*seconds * 1000));
}

}  // namespace memlink::cli
