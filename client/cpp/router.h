// What decides which server gets each call. Only routers know how keys are placed.
#pragma once

#include <functional>

#include "client/cpp/node_pool.h"

namespace memlink::client {

// What a scan asks of each master, step by step, until a page has the cursor 0.
struct ScanSteps {
  std::function<std::shared_ptr<Call>(uint64_t cursor)> make_call;
  std::function<Result<KeyPage>(const Call& call)> read_page;
};

// Goes through the keys of all shards, as KeyPager describes.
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
  virtual Result<std::unique_ptr<KeyScan>> Scan(ScanSteps steps) = 0;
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

}  // namespace memlink::client
