// Lists that take ten times `list_memory_max`: memory through a server's life, and speed against a
// server that has them all in memory.
#include <fcntl.h>
#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cmath>
#include <cstdlib>
#include <filesystem>
#include <future>
#include <memory>
#include <random>

#include "base/on_exit.h"
#include "base/text.h"
#include "bench/load.h"
#include "bench/replicas.h"

namespace memlink::bench {
namespace {

constexpr uint64_t kElements = 200;
constexpr uint64_t kLimitBytesPerList = 512;

// A million make 5 GB under a limit of 512 MiB.
uint64_t ListCount() {
  const char* text = std::getenv("MEMLINK_BENCH_COLD_LISTS");  // NOLINT(concurrency-mt-unsafe)
  return text != nullptr ? ParseInteger(text).value_or(0) : 1 << 20;
}

// 24 bytes, half of which compress badly.
std::string ElementOf(uint64_t list, uint64_t index) {
  const uint64_t number = list * kElements + index;
  return fmt::format("{:012}{:012x}", number, number * 0x9e3779b97f4a7c15 >> 16);
}

uint64_t Figure(Memlinkd& server, std::string_view name, std::string_view group = "lists") {
  return std::stoull(server.client.Stat(group, name));
}

void FillLists(Memlinkd& server) {
  const auto write = [](uint64_t list, Buffer& out) {
    std::string rows;
    for (uint64_t i = 0; i < kElements; ++i)
      rows.append("24 ").append(ElementOf(list, i)).append(" 1\n");
    out.Append(fmt::format("minsert t{} {} -1 create=24/3\r\n{}\r\n", list, rows.size(), rows));
  };
  server.client.Pipeline(ListCount(), 16, write, kIsDone);
}

void AwaitDumps(Memlinkd& server) {
  while (Figure(server, "dump_running", "persist") != 0) Pause(0.1);
}

// Nine first pages to one change of a field, on the lists that `pick` gives.
Job Mix(const std::function<uint64_t(std::mt19937_64&)>& pick) {
  constexpr uint64_t kWrite = UINT64_MAX;
  return {[=, random = std::mt19937_64(1)](Buffer& out) mutable {
            const uint64_t list = pick(random);
            if (random() % 10 == 0) {
              out.Append(fmt::format("mask t{} 24 {}\r\n{}\r\n", list, random() % 8,
                                     ElementOf(list, random() % kElements)));
              return kWrite;
            }
            out.Append(fmt::format("range t{} * 0 20\r\n", list));
            return list;
          },
          [done = Exactly("200\r\n")](std::string_view input, uint64_t list) -> size_t {
            if (list == kWrite) return done(input, 0);
            constexpr std::string_view kHead = "600 620\r\n";
            Expect(kHead.starts_with(input.substr(0, kHead.size())), input);
            if (input.size() < kHead.size() + 620) return 0;
            Expect(input.substr(kHead.size() + 3, 24) == ElementOf(list, 0), input);
            return kHead.size() + 620;
          }};
}

// With an exponent of 1, the logarithm of the rank is spread evenly.
Job Zipf(uint64_t lists) {
  return Mix([lists](std::mt19937_64& random) {
    const double exponent =
        std::uniform_real_distribution(0.0, std::log(static_cast<double>(lists + 1)))(random);
    return std::min(static_cast<uint64_t>(std::exp(exponent)), lists) - 1;
  });
}

void Compare(std::string_view name, Memlinkd& cold, Memlinkd& hot, const Job& job,
             const Traffic& traffic) {
  std::vector<Trial> trials = {{"cold_dir", &cold.process, cold.port, job},
                               {"all in memory", &hot.process, hot.port, job}};
  const uint64_t loads = Figure(cold, "cold_loads");
  for (int i = 0; i < 3; ++i) Measure(trials, traffic);
  std::vector<double> cpu_ratios(trials[0].cpu_us.size());
  std::ranges::transform(trials[0].cpu_us, trials[1].cpu_us, cpu_ratios.begin(), std::divides());
  for (const Trial& trial : trials) Print(name, trial);
  fmt::print("  ratios: CPU {:.2f}, p99 {:.2f}; {:.1f} loads for 100 requests\n",
             Median(cpu_ratios),
             Percentile(trials[0].latencies_us, 99) / Percentile(trials[1].latencies_us, 99),
             100.0 * static_cast<double>(Figure(cold, "cold_loads") - loads) /
                 static_cast<double>(trials[0].latencies_us.size()));
}

// One request at a time, so many a second, until `stop`.
void Pace(int port, const Job& job, double rate, const std::atomic<bool>& stop) {
  Client client(port);
  Buffer request;
  for (double next = Seconds(); !stop; Pause((next += 1 / rate) - Seconds())) {
    request.Clear();
    const uint64_t ticket = job.write(request);
    client.Send(request.view());
    size_t size = 0;
    while ((size = job.check(client.unread(), ticket)) == 0) client.Fill();
    client.Consume(size);
  }
}

void CompareSpeed(Memlinkd& cold, Memlinkd& hot) {
  const Job all = Zipf(ListCount());
  const Job hottest = Zipf(ListCount() / 100);
  Drive(cold.port, all, ListCount());
  for (const Traffic& traffic : {kPipelined, kUnpipelined}) {
    PrintHeading(traffic);
    Compare("all lists", cold, hot, all, traffic);
    for (uint64_t list = 0; list < ListCount() / 100; ++list)
      cold.client.Ask(fmt::format("count t{} *", list));
    Compare("the hottest 1%", cold, hot, hottest, traffic);
  }
  std::atomic<bool> stop = false;
  std::vector<std::future<void>> others;
  const OnExit end([&] { stop = true; });
  for (const Memlinkd* server : {&cold, &hot})
    others.push_back(std::async(std::launch::async, Pace, server->port, Zipf(ListCount()), 5000,
                                std::cref(stop)));
  Compare("the same, beside 5,000/s on all", cold, hot, hottest, kUnpipelined);
}

void DropFromFileCache(const std::string& folder) {
  for (const auto& file : std::filesystem::recursive_directory_iterator(folder)) {
    const UniqueFd fd(open(file.path().c_str(), O_RDONLY | O_CLOEXEC));
    if (fd.valid() && fdatasync(fd.get()) == 0) posix_fadvise(fd.get(), 0, 0, POSIX_FADV_DONTNEED);
  }
}

// Lists far apart, which nothing has asked for lately. `first` tells one such set from another.
void TimeLoads(std::string_view name, Memlinkd& server, uint64_t first) {
  std::vector<double> times_us;
  for (uint64_t list = ListCount() / 2 + first; list < ListCount(); list += 500) {
    const uint64_t loads = Figure(server, "cold_loads");
    const double start = Seconds();
    server.client.Ask(fmt::format("range t{} * 0 {}", list, kElements));
    const double time_us = (Seconds() - start) * 1e6;
    if (Figure(server, "cold_loads") != loads) times_us.push_back(time_us);
  }
  fmt::print("a whole cold list, {}: p50 {:.0f} us, p99 {:.0f} us, of {}\n", name, Median(times_us),
             Percentile(times_us, 99), times_us.size());
}

// Runs a stage, and prints its time and the peak of the server that it gives.
void Stage(std::string_view name, FunctionRef<Memlinkd&()> run) {
  const double start = Seconds();
  Memlinkd& server = run();
  const auto peak = static_cast<double>(server.process.MemoryBytes("VmHWM"));
  const auto keys = static_cast<double>(Figure(server, "list_key_memory"));
  fmt::print("{:28}{:6.1f} s, peak {:5.0f} MiB, {:.2f} times the limit beside {:.0f} MiB of keys\n",
             name, Seconds() - start, peak / (1 << 20),
             (peak - keys) / static_cast<double>(ListCount() * kLimitBytesPerList),
             keys / (1 << 20));
  server.process.ResetPeakMemory();
  std::fflush(stdout);
}

void RunCold(const std::string& memlinkd) {
  const std::string settings = fmt::format("cold_dir=cold;list_memory_max={};binlog_keep=0;",
                                           ListCount() * kLimitBytesPerList);
  const int sync_port = FreePort();
  const ScratchFolder folder;
  std::unique_ptr<Memlinkd> cold;
  const auto start = [&]() -> Memlinkd& {
    cold.reset();
    cold = std::make_unique<Memlinkd>(memlinkd, folder,
                                      settings + fmt::format("sync_port={}", sync_port));
    cold->client.Ask("stat");
    return *cold;
  };
  Stage("fill", [&]() -> Memlinkd& {
    FillLists(start());
    AwaitDumps(*cold);
    return *cold;
  });
  Stage("dump", [&]() -> Memlinkd& {
    cold->client.Ask("dump");
    return *cold;
  });
  fmt::print("{} MiB of lists, {} MiB of cold files\n", Figure(*cold, "all_mem") >> 20,
             Figure(*cold, "cold_file_bytes") >> 20);
  Stage("requests", [&]() -> Memlinkd& {
    const ScratchFolder hot_folder;
    Memlinkd hot(memlinkd, hot_folder, "binlog_keep=0");
    FillLists(hot);
    AwaitDumps(hot);
    const double dump_start = Seconds();
    hot.client.Ask("dump");
    fmt::print("with all in memory, a dump takes {:.1f} s\n", Seconds() - dump_start);
    CompareSpeed(*cold, hot);
    return *cold;
  });
  Stage("kill -9 and restart", start);
  const ScratchFolder slave_folder;
  std::optional<Memlinkd> slave;
  Stage("a new slave", [&]() -> Memlinkd& {
    slave.emplace(memlinkd, slave_folder,
                  settings + fmt::format("role=slave;master_addr=127.0.0.1:{}", sync_port));
    AwaitLine(*slave, LineOf(*cold));
    // The restart has begun a history, which has no line yet.
    while (slave->client.Stat("persist", "history") != cold->client.Stat("persist", "history"))
      Pause(0.01);
    return *slave;
  });
  Stage("both digests", [&]() -> Memlinkd& {
    ExpectEqual(*cold, *slave);
    return *cold;
  });
  TimeLoads("its file cached", *cold, 0);
  DropFromFileCache(folder.path() + "/cold");
  TimeLoads("its file not cached", *cold, 250);
}

}  // namespace
}  // namespace memlink::bench

int main(int argc, char** argv) {
  return memlink::bench::RunBenchmark(argc, argv, {{"lists", memlink::bench::RunCold}});
}
