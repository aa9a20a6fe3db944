// `get` and `set` of 100-byte values, beside memcached.
#include <fmt/format.h>

#include "bench/item_workload.h"
#include "bench/rivals.h"

namespace memlink::bench {
namespace {

template <uint64_t kItems>
void GetAndSet(const std::string& memlinkd) {
  std::vector<std::unique_ptr<Rival>> servers;
  servers.push_back(StartMemlinkd(memlinkd));
  servers.push_back(StartMemcached());
  if (auto other = StartOtherHost(memlinkd)) servers.push_back(std::move(other));
  for (const auto& server : servers) FillItems(server->port, kItems);
  for (const Traffic* traffic : {&kPipelined, &kUnpipelined}) {
    PrintHeading(*traffic);
    for (const auto& [name, job_of] : {std::pair("get", &GetItems), {"set", &SetItems}}) {
      std::vector<Trial> trials;
      trials.reserve(servers.size());
      for (const auto& server : servers) trials.push_back(server->On(job_of(kItems)));
      MeasureAboveFloor(fmt::format("{}, among {} keys", name, kItems), trials, *traffic);
      fmt::print("{:34}{:22}{:7.2f}\n", "", "MemLink/memcached",
                 trials[0].cost() / trials[1].cost());
    }
  }
}

}  // namespace
}  // namespace memlink::bench

int main(int argc, char** argv) {
  using namespace memlink::bench;  // NOLINT(google-build-using-namespace)
  return RunBenchmark(argc, argv, {{"many", GetAndSet<1'000'000>}, {"few", GetAndSet<10'000>}});
}
