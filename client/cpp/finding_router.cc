// Finds out whether a server is in a cluster.
#include "client/cpp/finding_router.h"

#include <algorithm>

#include "client/cpp/cluster_router.h"
#include "client/cpp/ring_router.h"

namespace memlink::client {
namespace {

class FindingRouter final : public Router {
 public:
  FindingRouter(std::string_view address, std::shared_ptr<Router> server)
      : Router(server->pool()), address_(address), server_(std::move(server)) {}

  void Run(std::span<Call* const> calls, bool use_slaves) override {
    std::vector<Call*> keyless;
    std::vector<Call*> keyed;
    for (Call* call : calls) {
      if (!call->settled) (call->key_bytes == 0 ? keyless : keyed).push_back(call);
    }
    server_->Run(keyless, use_slaves);
    if (keyed.empty()) return;
    const Result<Router*> router = Find();
    if (!router.ok()) {
      for (Call* call : keyed) call->Fail(router.error());
      return;
    }
    router.value()->Run(keyed, use_slaves);
    // It has been restarted into a cluster since.
    if (std::ranges::any_of(keyed, IsClustersRefusal)) is_alone_ = false;
  }

  Result<std::unique_ptr<KeyScan>> Scan(ScanSteps steps) override {
    is_alone_ = false;  // A server that has joined a cluster would give some keys without a word.
    const Result<Router*> router = Find();
    MEMLINK_CLIENT_TRY(router);
    return router.value()->Scan(std::move(steps));
  }

  Result<std::vector<std::string>> Masters() override {
    const Result<Router*> router = Find();
    MEMLINK_CLIENT_TRY(router);
    return router.value()->Masters();
  }

  Result<std::string> MasterOf(std::string_view key) override {
    const Result<Router*> router = Find();
    MEMLINK_CLIENT_TRY(router);
    return router.value()->MasterOf(key);
  }

 private:
  static bool IsClustersRefusal(const Call* call) {
    return call->error && (call->error->code == "MOVED" || call->error->code == "NO_LEASE");
  }

  Result<Router*> Find() {
    if (cluster_) return cluster_.get();
    if (is_alone_) return server_.get();
    const std::shared_ptr<Node> node = pool()->At(address_).value();
    const std::shared_ptr<Call> call = detail::MakeCall("cluster", {});
    RunBatches({{node.get(), {call.get()}}});
    if (call->error && call->error->code != "NO_LEASE") {
      // It is off, or too old to know the command, or has no lists at all.
      is_alone_ = call->error->kind == ErrorKind::kRequest ||
                  (call->error->kind == ErrorKind::kProtocol && !node->has_lists());
      if (!is_alone_) return *call->error;
      return server_.get();
    }
    const Result<std::shared_ptr<Directory>> directory = Directory::Make({address_}, pool());
    MEMLINK_CLIENT_TRY(directory);
    if (!call->error) {
      const Result<ClusterTable> table = TableIn(*call, *node);
      MEMLINK_CLIENT_TRY(table);
      directory.value()->Offer(table.value(), call->body);
    }
    cluster_ = std::make_unique<ClusterRouter>(directory.value());
    return cluster_.get();
  }

  const std::string address_;
  const std::shared_ptr<Router> server_;
  std::unique_ptr<Router> cluster_;
  bool is_alone_ = false;
};

}  // namespace

Result<std::shared_ptr<Router>> MakeFindingRouter(std::string_view address,
                                                  const std::shared_ptr<NodePool>& pool) {
  const Result<std::shared_ptr<Router>> server = MakeServerRouter(address, pool);
  MEMLINK_CLIENT_TRY(server);
  return {std::make_shared<FindingRouter>(address, server.value())};
}

}  // namespace memlink::client
