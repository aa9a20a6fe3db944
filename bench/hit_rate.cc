// The share of reads that hit, in MemLink and in memcached, with the same memory and the same keys.
#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <future>
#include <numeric>
#include <random>

#include "bench/harness.h"

namespace memlink::bench {
namespace {

constexpr size_t kKeys = 1'000'000;
constexpr uint64_t kReadsPerPhase = 2'000'000;
constexpr uint64_t kScanBytes = 128 << 20;
constexpr size_t kBatch = 100;

struct Phase {
  const char* name;
  char key_set;
  size_t least_bytes;  // A key's value has a fixed size, from this to twice this.
  bool has_scans;
};
constexpr Phase kPhases[] = {
    {"small values, from empty", 'a', 100, false}, {"small values", 'a', 100, false},
    {"small values, with scans", 'a', 100, true},  {"shift to large values", 'b', 2000, false},
    {"large values, with scans", 'b', 2000, true}, {"shift to medium values", 'c', 500, false},
    {"medium values, with scans", 'c', 500, true}};

struct Wanted {
  std::string key;
  size_t value_bytes;
};

// Reads the keys, checks what comes, and stores those that miss. Returns how many hit.
size_t ReadThrough(Client& client, const std::vector<Wanted>& batch) {
  std::string requests;
  for (const Wanted& wanted : batch) requests += fmt::format("get {}\r\n", wanted.key);
  client.Send(requests);
  requests.clear();
  size_t hits = 0;
  for (const Wanted& wanted : batch) {
    if (client.Line() == "END") {
      requests +=
          fmt::format("set {0} 0 0 {1} noreply\r\n{0:.<{1}}\r\n", wanted.key, wanted.value_bytes);
      continue;
    }
    const std::string_view value = client.Line();
    Expect(value.size() == wanted.value_bytes && value.starts_with(wanted.key + "."), "the value");
    Expect(client.Line() == "END", "END");
    ++hits;
  }
  client.Send(requests);
  return hits;
}

// Returns each phase's hit rate. The reads of a scan, which all miss, are not counted.
std::vector<double> Measure(Client& client, double skew, double seconds_per_phase) {
  std::vector<double> weights(kKeys);
  for (size_t rank = 0; rank < kKeys; ++rank) weights[rank] = std::pow(rank + 1.0, -skew);
  std::discrete_distribution<size_t> zipf(weights.begin(), weights.end());
  std::mt19937_64 random(1);
  std::vector<double> rates;
  uint64_t scanned = 0;
  for (const Phase& phase : kPhases) {
    const auto read = [&](char key_set, auto next_number) {
      std::vector<Wanted> batch(kBatch);
      for (Wanted& wanted : batch) {
        const uint64_t number = next_number();
        wanted = {fmt::format("{}{}", key_set, number),
                  phase.least_bytes + number * 7919 % phase.least_bytes};
      }
      return ReadThrough(client, batch);
    };
    size_t hits = 0;
    const double start = Seconds();
    for (uint64_t reads = 0; reads < kReadsPerPhase; reads += kBatch) {
      hits += read(phase.key_set, [&] { return zipf(random); });
      // memcached moves items and pages by the clock, so it is given time.
      Pause(start + seconds_per_phase * static_cast<double>(reads) / kReadsPerPhase - Seconds());
      if (!phase.has_scans || reads % (kReadsPerPhase / 4) != 0) continue;
      for (uint64_t bytes = 0; bytes < kScanBytes;
           bytes += kBatch * (phase.least_bytes * 3 / 2 + 70))
        read('s', [&] { return ++scanned; });
    }
    rates.push_back(static_cast<double>(hits) / kReadsPerPhase);
  }
  return rates;
}

void Compare(const std::string& memlinkd, double skew) {
  constexpr double kSecondsPerPhase = 12;
  const ScratchFolder folder;
  Memlinkd ours(memlinkd, folder, "", {"-m", "64"});
  const int port = FreePort();
  const Process memcached({"memcached", "-l", "127.0.0.1", "-p", std::to_string(port), "-t", "1",
                           "-m", "64", "-u", "nobody"},
                          folder.path());
  Client theirs(port);
  std::future<std::vector<double>> their_run =
      std::async(std::launch::async, Measure, std::ref(theirs), skew, kSecondsPerPhase);
  const std::vector<double> our_rates = Measure(ours.client, skew, kSecondsPerPhase);
  const std::vector<double> their_rates = their_run.get();

  fmt::print("{:30}{:>10}{:>12}\n", fmt::format("hits in %, Zipf {}", skew), "MemLink",
             "memcached");
  const auto row = [](std::string_view name, double first, double second) {
    fmt::print("{:30}{:10.1f}{:12.1f}\n", name, first, second);
  };
  const auto mean = [](const std::vector<double>& rates) {
    return 100 * std::reduce(rates.begin(), rates.end()) / static_cast<double>(rates.size());
  };
  for (size_t i = 0; i < our_rates.size(); ++i)
    row(kPhases[i].name, 100 * our_rates[i], 100 * their_rates[i]);
  row("all phases", mean(our_rates), mean(their_rates));
  row("resident MB at the end", static_cast<double>(ours.process.MemoryBytes()) / 1e6,
      static_cast<double>(memcached.MemoryBytes()) / 1e6);
}

}  // namespace
}  // namespace memlink::bench

int main(int argc, char** argv) {
  namespace bench = memlink::bench;
  return bench::RunBenchmark(
      argc, argv,
      {{"steep", [](const std::string& memlinkd) { bench::Compare(memlinkd, 1.0); }},
       {"flat", [](const std::string& memlinkd) { bench::Compare(memlinkd, 0.8); }}});
}
