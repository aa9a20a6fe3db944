// The servers that are measured side by side, each alone on the servers' core while it is driven.
#pragma once

#include <memory>

#include "bench/load.h"

namespace memlink::bench {

struct Rival {
  // `PORT` in the command stands for a free one.
  Rival(std::string name, const std::vector<std::string>& command);

  Trial On(Job job) const { return {name, &process, port, std::move(job)}; }

  const std::string name;
  const ScratchFolder folder;
  const int port = FreePort();
  const Process process;
};

// Each has one worker, a log that is synced every second if it has any, and room for all items.
std::unique_ptr<Rival> StartMemlinkd(const std::string& memlinkd,
                                     const std::string& name = "MemLink",
                                     const std::vector<std::string>& flags = {});
std::unique_ptr<Rival> StartRedis(const std::string& name);
std::unique_ptr<Rival> StartMemcached();
std::unique_ptr<Rival> StartBeanstalkd();
// Our modules in the host that MEMLINK_BENCH_HOST names, or null if that is not set.
std::unique_ptr<Rival> StartOtherHost(const std::string& memlinkd);

// Prints the growth of a new server's resident memory, for each of `units`.
class MemoryRow {
 public:
  MemoryRow(const Rival& server, uint64_t units) : server_(server), units_(units) {}

  void Print(std::string_view what) const;

 private:
  const Rival& server_;
  const uint64_t units_;
  const int64_t before_ = server_.process.MemoryBytes();
};

// Measures `trials` beside the do-nothing server, which becomes the last of them, and prints them.
void MeasureAboveFloor(std::string_view job, std::vector<Trial>& trials, const Traffic& traffic);

}  // namespace memlink::bench
