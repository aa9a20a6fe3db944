// Adding, claiming and finishing jobs in the protocols of three servers.
#pragma once

#include <memory>
#include <span>

#include "bench/harness.h"

namespace memlink::bench {

struct ClaimedJob {
  std::string value;
  std::string receipt;
};

// Each of the first three appends the fewest requests that do its step for all the jobs, and
// returns how many those are. The others read the reply to one such request, and check it.
class QueueDialect {
 public:
  virtual ~QueueDialect() = default;

  virtual int Add(std::span<const std::string> values, Buffer& out) const = 0;
  virtual int Claim(int count, bool waits, Buffer& out) const = 0;
  virtual int Finish(std::span<const ClaimedJob> jobs, Buffer& out) const = 0;

  virtual void ReadAdded(Client& client) const = 0;
  virtual void ReadClaimed(Client& client, std::vector<ClaimedJob>& jobs) const = 0;
  virtual void ReadFinished(Client& client) const = 0;

  virtual void Create(Client& /*client*/) const {}
  // Frees what finished jobs still take.
  virtual void EndRound(Client& /*client*/) const {}
};

// The queue's key is `q`.
std::unique_ptr<QueueDialect> MemlinkQueue();
std::unique_ptr<QueueDialect> RedisStream();
std::unique_ptr<QueueDialect> BeanstalkTube();

}  // namespace memlink::bench
