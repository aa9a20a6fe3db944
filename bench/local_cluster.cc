// A cluster on loopback.
#include "bench/local_cluster.h"

#include <fmt/format.h>

#include <algorithm>
#include <filesystem>

namespace memlink::bench {
namespace {

std::vector<std::string> EtcdCommand(const std::string& url) {
  const std::string peer = fmt::format("http://127.0.0.1:{}", FreePort());
  return {"etcd",
          "--listen-client-urls=" + url,
          "--advertise-client-urls=" + url,
          "--listen-peer-urls=" + peer,
          "--initial-advertise-peer-urls=" + peer,
          "--initial-cluster=default=" + peer};
}

void AwaitCluster(std::string_view what, FunctionRef<bool()> holds) {
  for (const double deadline = Seconds() + 120; !holds(); Pause(0.1))
    Expect(Seconds() < deadline, what);
}

}  // namespace

LocalCluster::LocalCluster(const std::string& memlinkd, int sync_replicas, int servers_per_shard)
    : memlinkd_(memlinkd),
      tool_(std::filesystem::path(memlinkd).replace_filename("memlink-cluster")),
      sync_replicas_(sync_replicas),
      servers_per_shard_(servers_per_shard),
      etcd_url_(fmt::format("http://127.0.0.1:{}", etcd_port_)),
      etcd_(EtcdCommand(etcd_url_), etcd_folder_.path()) {
  std::string output;
  AwaitCluster("etcd starts", [&] {
    return TryRun("status", output) || output.find("no cluster") != output.npos;
  });
  Run("init --shards a");
  AddMachines("a");
}

void LocalCluster::AddShard(const std::string& name) {
  Run("add-shard " + name);
  AddMachines(name);
}

void LocalCluster::AddMachines(const std::string& shard) {
  for (int i = 0; i < servers_per_shard_; ++i) machines_.emplace_back().shard = shard;
  RestartMissing();
}

void LocalCluster::RestartMissing() {
  for (Machine& machine : machines_) {
    const std::string settings =
        fmt::format("cluster=on;sync_port={};sync_replicas={}", machine.sync_port, sync_replicas_);
    if (!machine.server) {
      machine.server.emplace(
          std::vector<std::string>{memlinkd_, "-p", std::to_string(machine.port), "-e", settings},
          machine.folder.path());
    }
    if (!machine.agent) {
      machine.agent.emplace(std::vector<std::string>{tool_, "agent", "--etcd", etcd_url_,
                                                     machine.shard, "--node", machine.address()},
                            machine.folder.path());
    }
  }
  AwaitCluster("all servers are up", [&] {
    std::string status;
    size_t up = 0;
    if (!TryRun("status", status)) return false;
    for (size_t at = 0; (at = status.find(" up ", at + 1)) != std::string::npos;) ++up;
    return up == machines_.size();
  });
}

LocalCluster::Machine& LocalCluster::MasterOf(std::string_view shard) {
  const auto found = std::ranges::find_if(machines_, [&](const Machine& machine) {
    return machine.shard == shard && Client(machine.port).Stat("cluster", "lease_ms") != "0";
  });
  Expect(found != machines_.end(), "a master has a lease");
  return *found;
}

std::vector<std::string> LocalCluster::Seeds() const {
  std::vector<std::string> seeds;
  seeds.reserve(machines_.size());
  for (const Machine& machine : machines_) seeds.push_back(machine.address());
  return seeds;
}

std::string LocalCluster::Run(std::string_view arguments) const {
  std::string output;
  const bool succeeded = TryRun(arguments, output);
  Expect(succeeded, output);
  return output;
}

bool LocalCluster::TryRun(std::string_view arguments, std::string& output) const {
  const std::string command = fmt::format("'{}' {} --etcd {} 2>&1", tool_, arguments, etcd_url_);
  FILE* pipe = popen(command.c_str(), "re");  // NOLINT(bugprone-command-processor)
  Expect(pipe != nullptr, "run memlink-cluster");
  output.clear();
  for (int byte = 0; (byte = std::fgetc(pipe)) != EOF;) output += static_cast<char>(byte);
  return pclose(pipe) == 0;
}

}  // namespace memlink::bench
