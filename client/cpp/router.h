// Decides which server gets each call. Nothing else in the library knows how keys are placed.
#pragma once

#include "client/cpp/ketama.h"
#include "client/cpp/node.h"

namespace memlink::client {

class Router {
 public:
  static Result<std::shared_ptr<Router>> Make(const std::vector<Shard>& shards,
                                              const Options::Data& options);
  // A router for one server, on the same connection if this one has it.
  Result<std::shared_ptr<Router>> Only(std::string_view address) const;

  // Settles every call.
  void Run(std::span<Call* const> calls, bool use_slaves);

  std::vector<std::string> Masters() const;
  std::string MasterOf(std::string_view key) const;

 private:
  // What routers that came from one Client have in common.
  struct Shared {
    Options::Data options;
    TlsContext tls;
    std::map<std::string, Node> nodes;  // By address.
  };

  struct Group {
    Node* master = nullptr;
    std::vector<Node*> slaves;
    size_t reader = 0;  // The slave in use.
  };

  static Result<std::shared_ptr<Router>> Make(const std::vector<Shard>& shards,
                                              const std::shared_ptr<Shared>& shared);
  Result<Node*> NodeAt(std::string_view address);
  size_t GroupOf(std::string_view key) const;
  static Node* PickSlave(Group& group);

  std::shared_ptr<Shared> shared_;
  std::vector<Group> groups_;
  Ring ring_{{}};
};

}  // namespace memlink::client
