// A master that slaves can follow, and waiting for them.
#include "bench/replicas.h"

#include <fmt/format.h>

#include "base/text.h"

namespace memlink::bench {

Master::Master(const std::string& memlinkd)
    : server(memlinkd, folder, fmt::format("sync_port={}", sync_port)) {}

std::string Master::SlaveSettings() const {
  return fmt::format("role=slave;master_addr=127.0.0.1:{}", sync_port);
}

uint64_t LineOf(Memlinkd& server) {
  return ParseInteger(server.client.Stat("persist", "log_line")).value();
}

void AwaitLine(Memlinkd& slave, uint64_t line) {
  for (const double deadline = Seconds() + 600; LineOf(slave) < line; Pause(1e-3))
    Expect(Seconds() < deadline, "the slave catches up");
}

void ExpectEqual(Memlinkd& master, Memlinkd& slave) {
  AwaitLine(slave, LineOf(master));
  Expect(master.client.Ask("digest") == slave.client.Ask("digest"), "equal digests");
}

}  // namespace memlink::bench
