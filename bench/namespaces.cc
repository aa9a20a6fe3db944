// What 1,000 namespaces add to a request, and how long `rmprefix` holds other commands up.
#include <fmt/format.h>

#include <algorithm>
#include <fstream>
#include <future>

#include "bench/item_workload.h"
#include "bench/pause_watch.h"
#include "bench/rivals.h"
#include "bench/workload.h"

namespace memlink::bench {
namespace {

constexpr uint64_t kKeys = 1'000'000;

// The items' keys spread evenly over all the namespaces, each of which has quotas and users.
void Cost(const std::string& memlinkd) {
  const ScratchFolder files;
  const std::string passwords = files.path() + "/passwords";
  const std::string namespaces = files.path() + "/namespaces";
  std::ofstream(passwords) << "forum:secret\n";
  std::string text = "admins = ops\n";
  for (int i = 0; i < 1000; ++i) {
    text += fmt::format(
        "[key:100{:03}]\nlist_memory_max = 1g\ncache_size = 64m\nwriters = forum, app{}\n", i, i);
  }
  std::ofstream(namespaces) << text;
  const std::unique_ptr<Rival> servers[] = {
      StartMemlinkd(memlinkd, "no namespaces", {"-Y", passwords}),
      StartMemlinkd(memlinkd, "1,000", {"-Y", passwords, "-e", "namespace_file=" + namespaces})};
  std::vector<std::unique_ptr<Workload>> lists;
  for (const auto& server : servers) {
    LogInOn(server->port, "forum secret");
    FillItems(server->port, kKeys);
    lists.push_back(std::make_unique<Workload>(ListKind::kPlain, kKeys, Home::kMemlink,
                                               server->port, "key:100500"));
    lists.back()->FillQuickly();
  }
  const auto compare = [&](std::string_view job, FunctionRef<Job(size_t)> job_of) {
    std::vector<Trial> trials = {servers[0]->On(job_of(0)), servers[1]->On(job_of(1))};
    // The difference is smaller than the machine's drift, so each round is held against its pair.
    for (int i = 0; i < 10; ++i) Measure(trials, kPipelined);
    std::vector<double> ratios = trials[1].cpu_us;
    for (size_t i = 0; i < ratios.size(); ++i) ratios[i] /= trials[0].cpu_us[i];
    for (const Trial& trial : trials) Print(std::exchange(job, ""), trial);
    fmt::print("{:34}{:22}{:7.2f}\n", "", "with/without", Median(ratios));
  };
  PrintHeading(kPipelined);
  compare("get", [](size_t) { return GetItems(kKeys); });
  compare("set", [](size_t) { return SetItems(kKeys); });
  compare("insert at the head", [&](size_t i) { return lists[i]->HeadInsert(); });
}

void MeasureRemoval(const std::string& memlinkd, std::string_view kind, std::string_view mode) {
  const ScratchFolder folder;
  Memlinkd server(memlinkd, folder, fmt::format("cache_size=1g;kv_mode={}", mode));
  if (kind == "items") {
    FillItems(server.port, kKeys);
  } else {
    const auto write = [](uint64_t i, Buffer& out) {
      out.Append(fmt::format("insert key:{} 1 * 0 create=8/0\r\nv\r\n", i));
    };
    server.client.Pipeline(kKeys, 1000, write, kIsDone);
  }
  server.client.Ask("create board 8 0 max=100");
  PauseWatch watch;
  const double start = Seconds();
  auto removal = std::async(std::launch::async, [&] {
    return std::string(Client(server.port).Ask(fmt::format("rmprefix key: {}", kind)));
  });
  std::vector<PauseWatch::Span> spans;
  while (removal.wait_for(std::chrono::microseconds(200)) != std::future_status::ready) {
    const double sent = Seconds();
    server.client.Send("insert board 1 * 0\r\nv\r\nset other 0 0 1\r\nv\r\n");
    Expect(kIsDone(server.client.Line()) && server.client.Line() == "STORED", "write meanwhile");
    spans.push_back({sent, Seconds()});
  }
  const double seconds = Seconds() - start;
  Expect(removal.get() == fmt::format("200 {}", kKeys), "remove all the keys");
  watch.Stop();
  double longest = 0;
  double longest_running = 0;
  for (const PauseWatch::Span& span : spans) {
    longest = std::max(longest, span.end - span.start);
    longest_running = std::max(longest_running, span.end - span.start - watch.PausedSeconds(span));
  }
  fmt::print("{:20}{:10.2f}{:20.1f}{:20.1f}\n", fmt::format("{}, {}", kind, mode), seconds,
             1e3 * longest, 1e3 * longest_running);
}

void Removal(const std::string& memlinkd) {
  fmt::print("rmprefix of a million keys, while a client writes to others.\n\n");
  fmt::print("{:20}{:>10}{:>20}{:>20}\n", "", "seconds", "longest wait, ms", "less the pauses");
  MeasureRemoval(memlinkd, "lists", "cache");
  MeasureRemoval(memlinkd, "items", "cache");
  MeasureRemoval(memlinkd, "items", "durable");
}

}  // namespace
}  // namespace memlink::bench

int main(int argc, char** argv) {
  using namespace memlink::bench;  // NOLINT(google-build-using-namespace)
  return RunBenchmark(argc, argv, {{"rmprefix", Removal}, {"cost", Cost}});
}
