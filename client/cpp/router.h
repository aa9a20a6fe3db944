// What decides which server gets each call. Only routers know how keys are placed.
#pragma once

#include "client/cpp/node_pool.h"

namespace memlink::client {

inline constexpr uint64_t kKeysPerPage = 1000;

// Goes through the keys of all shards' lists, as KeyPager describes.
class KeyScan {
 public:
  virtual ~KeyScan() = default;
  virtual Result<std::vector<std::string>> Next() = 0;
};

class Router {
 public:
  explicit Router(std::shared_ptr<NodePool> pool) : pool_(std::move(pool)) {}
  Router(const Router&) = delete;
  Router& operator=(const Router&) = delete;
  virtual ~Router() = default;

  const std::shared_ptr<NodePool>& pool() const { return pool_; }

  // Settles every call.
  virtual void Run(std::span<Call* const> calls, bool use_slaves) = 0;
  // The scan may outlive the router.
  virtual Result<std::unique_ptr<KeyScan>> Scan(std::string_view prefix) = 0;
  virtual Result<std::vector<std::string>> Masters() = 0;
  virtual Result<std::string> MasterOf(std::string_view key) = 0;

 private:
  const std::shared_ptr<NodePool> pool_;
};

// The error for a call without a key, where there are several servers.
inline Error NeedsOneServer(const Call& call) {
  return BadRequest(std::string(call.spec->command) +
                    " is for one server, which Client::Server chooses");
}

// One step of a scan of a server's keys.
inline std::shared_ptr<Call> MakeListsCall(uint64_t cursor, const std::string& prefix) {
  std::vector<std::string> words = {std::to_string(cursor), std::to_string(kKeysPerPage)};
  if (!prefix.empty()) words.push_back(prefix);
  return detail::MakeCall("lists", {}, words);
}

}  // namespace memlink::client
