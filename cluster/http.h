// Posts to HTTP servers, over connections that it keeps.
#pragma once

#include <chrono>
#include <memory>
#include <string>
#include <vector>

#include "include/memlink/status.h"

namespace memlink::cluster {

// Paths of PEM files, or empty.
struct HttpTls {
  std::string ca_file;
  std::string certificate_file;
  std::string key_file;
};

// Uses no proxy, and follows no redirection. Not thread-safe.
class Http {
 public:
  static constexpr size_t kMaxReplyBytes = 16 << 20;

  explicit Http(const HttpTls& tls);

  // Succeeds if a reply came, whatever its status. A certificate that will not do is kDenied, and
  // any other failure kBusy.
  Status Post(const std::string& url, const std::vector<std::string>& headers,
              const std::string& body, std::chrono::milliseconds timeout, std::string& reply);

 private:
  std::unique_ptr<void, void (*)(void*)> handle_;
};

}  // namespace memlink::cluster
