// Routes calls by a cluster's table.
#pragma once

#include "client/cpp/directory.h"
#include "client/cpp/router.h"

namespace memlink::client {

class ClusterRouter final : public Router {
 public:
  explicit ClusterRouter(std::shared_ptr<Directory> directory)
      : Router(directory->pool()), directory_(std::move(directory)) {}

  void Run(std::span<Call* const> calls, bool use_slaves) override;
  Result<std::unique_ptr<KeyScan>> Scan(ScanSteps steps) override;
  // Of the shards that have one.
  Result<std::vector<std::string>> Masters() override;
  Result<std::string> MasterOf(std::string_view key) override;

 private:
  void AnswerWithTable(Call& call);

  const std::shared_ptr<Directory> directory_;
};

Result<std::shared_ptr<Router>> MakeClusterRouter(const std::vector<std::string>& seeds,
                                                  const std::shared_ptr<NodePool>& pool);

}  // namespace memlink::client
