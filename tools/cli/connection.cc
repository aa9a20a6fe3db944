// The server's address, the password file and TLS.
#include "tools/cli/connection.h"

#include <fmt/core.h>

#include <cmath>
#include <cstdlib>

#include "common/address.h"
#include "common/small_file.h"
#include "common/text.h"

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

// Reads the file as the server reads its own, so that one file can serve both.
Result<> AddLogin(const std::string& path, const std::optional<std::string>& wanted_user,
                  client::Options& options) {
  std::string text;
  if (const Status read = ReadSmallFile("the password file", path, text); !read.ok()) {
    return BadRequest(std::string(read.message()));
  }
  for (size_t i = 0; i < text.size(); ++i) {
    if (text[i] == '\r' && text[i + 1] != '\n') text[i] = '\n';
  }
  int number = 1;
  for (Splitter lines(text, '\n'); !lines.done(); ++number) {
    std::string_view line = lines.Next();
    if (line.starts_with("\xef\xbb\xbf")) line.remove_prefix(3);
    line = Trim(line);
    if (line.empty() || line.starts_with('#')) continue;
    const size_t colon = line.find(':');
    if (colon == std::string_view::npos) {
      return BadRequest(
          fmt::format("{} line {}: there is no colon; write user:password", Escape(path), number));
    }
    const std::string_view user = Trim(line.substr(0, colon));
    if (wanted_user && user != *wanted_user) continue;
    options.Login(user, Trim(line.substr(colon + 1)));
    return {};
  }
  return BadRequest(fmt::format("{} has no line of the form {}:password", Escape(path),
                                Escape(wanted_user.value_or("user"))));
}

Result<> AddTls(const ConnectionOptions& given, client::Options& options) {
  if (given.tls_key && !given.tls_cert) return BadRequest("--tls-key needs --tls-cert");
  if (given.tls || given.tls_ca) options.Tls(given.tls_ca.value_or(""));
  if (given.tls_cert) options.TlsCertificate(*given.tls_cert, given.tls_key.value_or(""));
  if (given.tls_hostname) options.TlsHostname(*given.tls_hostname);
  return {};
}

}  // namespace

Result<client::Client> MakeClient(const ConnectionOptions& options) {
  client::Options chosen;
  if (options.timeout) {
    const Result<std::chrono::milliseconds> timeout = ParseSeconds("--timeout", *options.timeout);
    MEMLINK_CLIENT_TRY(timeout);
    chosen.Timeout(timeout.value()).SlowTimeout(timeout.value()).ConnectTimeout(timeout.value());
  }
  if (options.password_file) {
    MEMLINK_CLIENT_TRY(AddLogin(*options.password_file, options.user, chosen));
  } else if (options.user) {
    return BadRequest("--user needs --password-file");
  }
  MEMLINK_CLIENT_TRY(AddTls(options, chosen));
  const Result<std::string> address = AddressOf(options);
  MEMLINK_CLIENT_TRY(address);
  client::Client client(address.value(), chosen);
  MEMLINK_CLIENT_TRY(client.Masters());
  return client;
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
