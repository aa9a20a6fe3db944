// Inserts that are answered only once they are on disk, or on a slave, beside Redis doing the same.
#include <fmt/format.h>

#include "bench/load.h"
#include "bench/local_cluster.h"
#include "bench/protocols.h"
#include "bench/replicas.h"

namespace memlink::bench {
namespace {

constexpr Traffic kTraffics[] = {{"1 connection, 64 in flight", 1, 64, 64'000},
                                 {"4 connections, 16 in flight", 4, 16, 32'000},
                                 {"64 connections, 1 in flight", 64, 1, 16'000}};

Trial OurInserts(std::string name, const Process& server, int port) {
  const auto write = [count = uint64_t{0}](Buffer& out) mutable {
    Put(out, FMT_COMPILE("insert b 12 3 0\r\n{}\r\n"), ValueOf(count++));
    return 0;
  };
  Client client(port);
  // A cluster's master refuses writes until its slave has caught up.
  for (const double deadline = Seconds() + 60;; Pause(0.01)) {
    client.Send("create b 12 4\r\n");
    const std::string_view reply = client.Line();
    if (kIsDone(reply) || reply.starts_with("300 EXISTS")) break;
    Expect(Seconds() < deadline, reply);
  }
  return {std::move(name), &server, port, {write, Exactly("200\r\n")}};
}

// With `wait_every`, a WAIT for one replica follows each batch of so many.
Trial RedisInserts(const Redis& server, int wait_every = 0) {
  const auto write = [wait_every, count = uint64_t{0}](Buffer& out) mutable -> uint64_t {
    PutRedisCommand(out, {"LPUSH", "b", ValueOf(count++)});
    if (wait_every == 0 || count % wait_every != 0) return 0;
    PutRedisCommand(out, {"WAIT", "1", "0"});
    return 1;
  };
  const auto check = [](std::string_view input, uint64_t waits) -> size_t {
    Expect(input.empty() || input[0] == ':', input);
    const size_t end = input.find('\n') + 1;
    if (end == 0 || waits == 0) return end;
    const size_t wait_size = Exactly(":1\r\n")(input.substr(end), 0);
    return wait_size != 0 ? end + wait_size : 0;
  };
  return {"Redis", &server.process, server.port, {write, check}};
}

// Redis is the last of the trials.
void Compare(const std::function<std::vector<Trial>(const Traffic&)>& trials_for) {
  fmt::print("{:30}{:20}{:>16}{:>12}{:>10}\n", "", "", "inserts a second", "over Redis", "p50, us");
  for (const Traffic& traffic : kTraffics) {
    std::vector<Trial> trials = trials_for(traffic);
    Measure(trials, traffic);
    for (const Trial& trial : trials) {
      fmt::print("{:30}{:20}{:16.0f}{:12.2f}{:10.0f}\n", traffic.name, trial.name,
                 Median(trial.rates), Median(trial.rates) / Median(trials.back().rates),
                 Percentile(trial.latencies_us, 50));
    }
  }
}

std::vector<std::string> LogOptions(const char* sync) {
  return {"--appendonly", "yes", "--appendfsync", sync, "--auto-aof-rewrite-percentage", "0"};
}

void OnDisk(const std::string& memlinkd) {
  const ScratchFolder our_folder;
  const ScratchFolder redis_folder;
  const Memlinkd ours(memlinkd, our_folder, "binlog_sync=always");
  const Redis redis(redis_folder, LogOptions("always"));
  Compare([&](const Traffic&) {
    return std::vector{OurInserts("MemLink", ours.process, ours.port), RedisInserts(redis)};
  });
}

void OnSlave(const std::string& memlinkd) {
  Master master(memlinkd);
  const std::array<ScratchFolder, 3> folders;
  const Memlinkd slave(memlinkd, folders[0], master.SlaveSettings());
  master.server.client.Ask("config set sync_replicas 1");

  LocalCluster cluster(memlinkd, /*sync_replicas=*/1);
  const LocalCluster::Machine& shard = cluster.MasterOf("a");

  std::vector<std::string> options = LogOptions("everysec");
  options.insert(options.end(), {"--repl-diskless-sync-delay", "0"});
  Redis redis(folders[1], options);
  options.insert(options.end(), {"--replicaof", "127.0.0.1", std::to_string(redis.port)});
  const Redis replica(folders[2], options);
  redis.client.Send("SET a 1\r\nWAIT 1 60000\r\n");
  Expect(redis.client.Line() == "+OK" && redis.client.Line() == ":1", "a replica");

  Compare([&](const Traffic& traffic) {
    return std::vector{OurInserts("MemLink", master.server.process, master.server.port),
                       OurInserts("MemLink, a cluster", shard.server.value(), shard.port),
                       RedisInserts(redis, traffic.depth)};
  });
}

}  // namespace
}  // namespace memlink::bench

int main(int argc, char** argv) {
  namespace bench = memlink::bench;
  return bench::RunBenchmark(argc, argv, {{"disk", bench::OnDisk}, {"slave", bench::OnSlave}});
}
