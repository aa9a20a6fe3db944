// A simulated server. It does what docs/internals/cluster-protocol.md and docs/replication.md say
// of a real one, which the end-to-end tests check.
#pragma once

#include "base/text.h"
#include "tests/simulation/folder_model.h"
#include "tests/simulation/network.h"
#include "tools/cluster/server.h"

namespace memlink::simulation {

class ServerModel {
 public:
  // What all servers share. It must outlive them.
  struct Surroundings {
    Scheduler& scheduler;
    Network& network;
    Random& random;
    uint64_t sync_replicas;
    std::function<void(const ServerModel&, Record)> on_answer;
    // By address, which is the sync address too.
    std::map<std::string, ServerModel*> servers = {};  // NOLINT(*-member-init)
    uint64_t last_id = 0;
  };

  ServerModel(std::string address, const MachineClock& clock, Surroundings& world);

  const std::string& address() const { return listener_.machine; }
  Listener& listener() { return listener_; }
  FolderModel& folder() { return folder_; }
  const FolderModel& folder() const { return folder_; }
  bool is_running() const { return listener_.is_running; }
  bool is_master() const { return folder_.master_address().empty(); }

  void Start();
  void Kill();
  // A step of its own threads: following, confirming and sweeping.
  void Work();

  // Whether it would log a client's write now.
  bool TakesWrites(int key) const;
  void Write(Record record);

  // ---- The requests of agents and tools. ----
  cluster::ServerState State() const;
  const ClusterTable& table() const { return run_.table; }
  void TakeTable(const ClusterTable& table);
  Status SetRole(const std::string& master_address);
  struct Steered {
    std::string reply;
    // What the reply has to wait for.
    uint64_t epoch = 0;
    uint64_t line = 0;
    uint64_t replicas = 0;
  };
  Status Steer(std::string_view action, std::string_view line, std::string_view payload,
               Steered& out);
  // Fails with kAgain while the reply has to go on waiting.
  Status CheckConfirmed(const Steered& steered) const;

 private:
  struct Slave {
    uint64_t line;
    Time heard;
    bool counts;
  };
  struct WaitingWrite {
    Record record;
    uint64_t line;
    uint64_t replicas;
  };
  // All that a restart forgets.
  struct Run {
    uint64_t id = 0;
    uint64_t epoch = 0;  // Changes with each start, and each dump that it takes from its master.
    ClusterTable table;
    std::optional<ClusterTable::Shard> shard;

    bool is_in_term = false;
    uint64_t lease_history = 0;
    uint64_t lease_end_ms = 0;
    uint64_t least_replicas = 0;
    std::vector<uint64_t> in_sync;
    uint64_t confirmed_term = 0;
    uint64_t confirmed_history = 0;

    std::string link = "connecting";
    uint64_t source_epoch = 0;
    Time source_heard{};
    std::map<uint64_t, Slave> slaves;  // By run.
    std::deque<WaitingWrite> waiting;

    uint64_t begun_move = 0;
    bool is_moving = false;
    std::deque<Record> unsent;
    uint64_t sent_line = 0;
    uint64_t received_bytes = 0;
    uint64_t paused_since_ms = 0;
    uint64_t idle_since_ms = 0;
    uint64_t swept_version = 0;
  };

  uint64_t ClockMs() const;
  bool HasLease() const { return ClockMs() < run_.lease_end_ms; }
  bool MayWrite() const;
  uint64_t CountInSync(uint64_t least_line, bool only_counting) const;
  uint64_t move() const;

  Status TakeLease(const std::vector<std::string>& words);
  Status RunMove(std::string_view action, const std::vector<std::string>& words,
                 std::string_view payload, Steered& out);
  Status BeginMove(bool is_source);
  std::string ReadStream();
  Status WriteStream(const std::vector<std::string>& words, std::string_view payload, Steered& out);
  Status Drop(const BucketSet& buckets);

  // In server_model_link.cc.
  void Follow();
  void Connect(ServerModel& source);
  bool TakeRecords(const ServerModel& source);
  void Disconnect();

  const MachineClock& clock_;
  Surroundings& world_;
  Listener listener_;
  FolderModel folder_;
  Run run_;
};

// How a process on this machine reaches the servers.
std::unique_ptr<cluster::Access> AccessFrom(std::string machine, ServerModel::Surroundings& world);

}  // namespace memlink::simulation
