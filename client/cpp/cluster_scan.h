// Scans the keys of a cluster while buckets move and masters change.
#pragma once

#include "client/cpp/directory.h"
#include "client/cpp/router.h"

namespace memlink::client {

class ClusterScan final : public KeyScan {
 public:
  ClusterScan(std::shared_ptr<Directory> directory, ScanSteps steps)
      : directory_(std::move(directory)), steps_(std::move(steps)) {}

  Result<std::vector<std::string>> Next() override;

 private:
  // One pass of a cursor over one master.
  struct Leg {
    std::string shard;
    uint64_t term = 0;
    std::string master;
    BucketSet buckets;  // Those that it is to cover.
    // Those of which keys have been given.
    BucketSet begun = {};  // NOLINT(*-member-init)
    // The master's process, once it has answered.
    std::string run = {};  // NOLINT(*-member-init)
    uint64_t cursor = 0;
  };

  Leg PlanLeg() const;
  Result<std::vector<std::string>> Step(Leg& leg);
  Result<> CheckReply(const Call& reply, const Node& master, Leg& leg);
  Result<> Check(const ClusterTable& table, Leg& leg);
  Result<> Keep(const BucketSet& kept, std::string_view change, Leg& leg);

  const std::shared_ptr<Directory> directory_;
  const ScanSteps steps_;
  BucketSet done_;
  std::optional<Leg> leg_;
  std::optional<Error> lost_;
};

}  // namespace memlink::client
