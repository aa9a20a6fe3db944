// The few calls of etcd's v3 API that a cluster needs, through its JSON gateway.
#pragma once

#include <map>
#include <nlohmann/json_fwd.hpp>

#include "cluster/http.h"

namespace memlink::cluster {

struct EtcdOptions {
  std::vector<std::string> urls;  // Each is http:// or https://, a host and a port.
  HttpTls tls;
  std::string user;  // Empty for none.
  std::string password;
};

// Tries each endpoint in turn, and stays with one that works. What may work later is kBusy; a write
// that fails so may yet take effect. Not thread-safe.
class Etcd {
 public:
  struct Value {
    std::string bytes;
    int64_t revision = 0;  // Of its last change, or 0 if there is no such key.
  };

  explicit Etcd(EtcdOptions options) : options_(std::move(options)), http_(options_.tls) {}

  // For each endpoint.
  void SetTimeout(std::chrono::milliseconds timeout) { timeout_ = timeout; }

  // One linearizable read of a key, which is sent only if it has changed since `value`, and of the
  // keys under `prefix`, which come without it.
  Status Read(const std::string& key, Value& value, const std::string& prefix,
              std::map<std::string, std::string>& others);
  // Sets `swapped`, and then `value`, unless the key has changed since `value`.
  Status Swap(const std::string& key, Value& value, const std::string& bytes, bool& swapped);

  Status Grant(int64_t seconds, std::string& lease);
  Status Renew(const std::string& lease, bool& alive);
  Status Put(const std::string& key, const std::string& bytes, const std::string& lease);

 private:
  // `take` may throw if the reply is not as expected.
  template <typename Take>
  Status Call(const char* path, const nlohmann::json& request, const Take& take);
  Status CallLoggedIn(const char* path, const std::string& request, nlohmann::json& reply);
  Status Post(const char* path, const std::string& request, nlohmann::json& reply);

  const EtcdOptions options_;
  Http http_;
  std::chrono::milliseconds timeout_ = std::chrono::seconds(5);
  size_t endpoint_ = 0;
  std::string token_;
};

}  // namespace memlink::cluster
