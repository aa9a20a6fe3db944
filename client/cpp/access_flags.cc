// The password file and the TLS flags.
#include "client/cpp/access_flags.h"

#include <fmt/format.h>

#include <algorithm>
#include <iterator>

#include "base/password_file.h"
#include "base/text.h"
#include "client/cpp/call.h"

namespace memlink::client {

Result<Login> ReadLogin(const std::string& path, const std::optional<std::string>& user,
                        std::vector<std::string>& warnings) {
  std::vector<PasswordLine> lines;
  if (const Status read = ReadPasswordFile(path, lines); !read.ok())
    return BadRequest(std::string(read.message()));
  for (const PasswordLine& line : lines) {
    if (const Status form = line.CheckColon(); !form.ok())
      return BadRequest(std::string(form.message()));
    if (user && line.user != *user) continue;
    std::ranges::move(line.Warnings(), std::back_inserter(warnings));
    return Login{line.user, line.password};
  }
  return BadRequest(fmt::format("{} has no line of the form {}:password", Escape(path),
                                Escape(user.value_or("user"))));
}

Result<Options::Data> ReadAccessFlags(const AccessFlags& flags,
                                      std::vector<std::string>& warnings) {
  Options options;
  if (flags.password_file) {
    const Result<Login> login = ReadLogin(*flags.password_file, flags.user, warnings);
    MEMLINK_CLIENT_TRY(login);
    options.Login(login.value().user, login.value().password);
  } else if (flags.user) {
    return BadRequest("--user needs --password-file");
  }
  if (flags.tls_key && !flags.tls_cert) return BadRequest("--tls-key needs --tls-cert");
  if (flags.tls || flags.tls_ca) options.Tls(flags.tls_ca.value_or(""));
  if (flags.tls_cert) options.TlsCertificate(*flags.tls_cert, flags.tls_key.value_or(""));
  if (flags.tls_hostname) options.TlsHostname(*flags.tls_hostname);
  return Options::Data::Of(options);
}

}  // namespace memlink::client
