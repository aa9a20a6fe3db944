// Reads the URL of a Redis server, and the options for its login and TLS.
#include "tools/transfer/redis_url.h"

#include <algorithm>
#include <cctype>
#include <cstdlib>

#include "base/small_file.h"
#include "base/text.h"
#include "client/cpp/call.h"
#include "tools/transfer/escapes.h"

namespace memlink::transfer {
namespace {

constexpr int kRedisPort = 6379;

client::Error MalformedUrl() {
  return client::BadRequest(
      "the URL must be redis://[[USER]:PASSWORD@]HOST[:PORT][/DATABASE], the same with rediss:// "
      "for TLS, or unix:///PATH[?db=DATABASE]");
}

// A percent sign without two hexadecimal digits stands for itself.
std::string PercentDecoded(std::string_view text) { return DecodeHexEscapes(text, "%"); }

client::Result<> ReadPassword(const RedisFlags& flags, std::string& password) {
  if (flags.password_file.empty()) {
    const char* variable = std::getenv("REDISCLI_AUTH");  // NOLINT(concurrency-mt-unsafe)
    password = variable != nullptr ? variable : "";
    return {};
  }
  const Status read = ReadSmallFile("--redis-password-file", flags.password_file, password);
  if (!read.ok()) return client::BadRequest(std::string(read.message()));
  password.resize(std::min(password.size(), password.find_first_of("\r\n")));
  if (password.empty())
    return client::BadRequest("the first line of --redis-password-file is empty");
  return {};
}

// `login` is what the URL has before its @.
client::Result<> ReadRedisLogin(std::string_view login, const RedisFlags& flags,
                                client::Options::Data& access) {
  MEMLINK_CLIENT_TRY(ReadPassword(flags, access.password));
  const size_t colon = login.find(':');
  if (colon == login.npos && access.password.empty()) {
    access.password = PercentDecoded(login);  // As redis-cli takes a lone word.
    return {};
  }
  access.user = PercentDecoded(login.substr(0, colon));
  if (colon != login.npos && colon + 1 != login.size() && flags.password_file.empty())
    access.password = PercentDecoded(login.substr(colon + 1));
  return {};
}

client::Result<> ReadRedisTls(bool tls, const RedisFlags& flags, client::Options::Data& access) {
  access.tls = tls;
  access.tls_ca_file = flags.tls_ca;
  access.tls_certificate_file = flags.tls_cert;
  access.tls_key_file = flags.tls_key;
  access.tls_hostname = flags.tls_hostname;
  if (!flags.tls_key.empty() && flags.tls_cert.empty())
    return client::BadRequest("--redis-tls-key needs --redis-tls-cert");
  if (tls || (flags.tls_ca + flags.tls_cert + flags.tls_hostname).empty()) return {};
  return client::BadRequest("the options for TLS need a URL that starts with rediss://");
}

}  // namespace

bool IsUrl(std::string_view text) {
  const size_t end = text.find("://");
  return end != text.npos && std::ranges::all_of(text.substr(0, end), [](unsigned char byte) {
           return std::isalnum(byte) != 0 || byte == '+' || byte == '-';
         });
}

client::Result<RedisServer> ParseRedisUrl(std::string_view url, const RedisFlags& flags) {
  const std::string_view scheme = url.substr(0, url.find("://"));
  std::string_view rest = url.substr(scheme.size() + 3);
  const bool tls = IsWord(scheme, "rediss") || IsWord(scheme, "valkeys");
  const bool is_socket = IsWord(scheme, "unix");
  if (!tls && !is_socket && !IsWord(scheme, "redis") && !IsWord(scheme, "valkey"))
    return MalformedUrl();

  RedisServer server;
  // The last, so that a password may hold any character as it is.
  const size_t at = rest.starts_with('/') ? rest.npos : rest.rfind('@');
  MEMLINK_CLIENT_TRY(
      ReadRedisLogin(at == rest.npos ? "" : rest.substr(0, at), flags, server.access));
  MEMLINK_CLIENT_TRY(ReadRedisTls(tls, flags, server.access));
  if (at != rest.npos) rest.remove_prefix(at + 1);

  const std::string_view place = rest.substr(0, rest.find_first_of(is_socket ? "?" : "/?"));
  rest.remove_prefix(place.size());
  if (rest.starts_with('/')) rest.remove_prefix(1);
  rest = ValueAfter("?db=", rest).value_or(rest);
  const std::optional<uint32_t> database = rest.empty() ? 0 : ParseInteger<uint32_t>(rest);
  const std::optional<Address> address =
      SplitAddress(place.empty() ? "127.0.0.1" : place, kRedisPort);
  if (!database || (is_socket ? !place.starts_with('/') : !address)) return MalformedUrl();
  const client::Result<client::Endpoint> endpoint =
      client::Endpoint::Parse(is_socket || !address ? PercentDecoded(place) : address->ToString());
  if (!endpoint.ok()) return MalformedUrl();
  server.endpoint = endpoint.value();
  server.database = *database;
  return server;
}

}  // namespace memlink::transfer
