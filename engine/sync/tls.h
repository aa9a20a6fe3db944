// The TLS settings of sync links.
#pragma once

#include <openssl/types.h>

#include <memory>
#include <string>

#include "engine/settings.h"

namespace memlink::sync {

struct TlsDeleter {
  void operator()(SSL_CTX* context) const;
  void operator()(SSL* session) const;
};
using TlsSession = std::unique_ptr<SSL, TlsDeleter>;

// Thread-safe once it is loaded.
class Tls {
 public:
  Status Load(const Settings& settings);

  // Both give null if `sync_tls` is off, and throw std::bad_alloc.
  TlsSession Accept(int socket) const;
  // The master's certificate must be valid for `host`.
  TlsSession Connect(int socket, const std::string& host) const;

 private:
  TlsSession NewSession(int socket) const;

  std::unique_ptr<SSL_CTX, TlsDeleter> context_;
};

// The cause of this thread's last OpenSSL failure.
std::string TlsErrorText();

}  // namespace memlink::sync
