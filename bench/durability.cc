// What dumps, compaction, restarts and syncs cost at 10 million elements.
#include <fmt/format.h>
#include <poll.h>

#include <algorithm>
#include <atomic>
#include <future>
#include <random>
#include <thread>

#include "bench/boards.h"
#include "bench/pause_watch.h"

namespace memlink::bench {
namespace {

constexpr uint64_t kDepth = 16;
constexpr int kRepeats = 5;

struct Stalls {
  double seconds = 0;
  uint64_t writes = 0;
  double longest_ms = 0;
  double longest_own_ms = 0;  // Less the machine's pauses.
  double memory_ratio = 0;
};

// Changes random elements, which makes a dump copy the most, for as long as `work` takes.
Stalls WriteDuring(Memlinkd& server, const Layout& layout, const std::function<void()>& work) {
  static std::mt19937_64 random(1);
  const auto resident = static_cast<double>(server.process.MemoryBytes());
  server.process.ResetPeakMemory();
  Stalls stalls;
  PauseWatch watch;
  std::vector<PauseWatch::Span> slow_batches;
  const double start = Seconds();
  std::future<void> working = std::async(std::launch::async, work);
  for (; working.wait_for(std::chrono::seconds(0)) != std::future_status::ready;
       stalls.writes += kDepth) {
    const double sent = Seconds();
    server.client.Pipeline(
        kDepth, kDepth,
        [&](uint64_t, Buffer& out) {
          const uint64_t number = random() % kElements;
          out.Append(fmt::format("mask board:{} 12 {}\r\n{}\r\n", number / layout.length(),
                                 random() % 8 * 2, ValueOf(number)));
        },
        kIsDone);
    if (const double now = Seconds(); now - sent > 5e-4) slow_batches.push_back({sent, now});
  }
  working.get();
  stalls.seconds = Seconds() - start;
  watch.Stop();
  for (const PauseWatch::Span batch : slow_batches) {
    const double ms = (batch.end - batch.start) * 1e3;
    stalls.longest_ms = std::max(stalls.longest_ms, ms);
    stalls.longest_own_ms = std::max(stalls.longest_own_ms, ms - watch.PausedSeconds(batch) * 1e3);
  }
  stalls.memory_ratio = static_cast<double>(server.process.MemoryBytes("VmHWM")) / resident;
  return stalls;
}

void Print(const Layout& layout, std::string_view work, const Stalls& stalls) {
  fmt::print("{:17}{:14}{:9.2f}{:12.0f}{:12.1f}{:13.1f}{:14.2f}\n", layout.name, work,
             stalls.seconds, static_cast<double>(stalls.writes) / stalls.seconds, stalls.longest_ms,
             stalls.longest_own_ms, stalls.memory_ratio);
}

void MeasureStalls(const std::string& memlinkd, const Layout& layout) {
  const ScratchFolder folder;
  Memlinkd server(memlinkd, folder, "block_clean_cond=0");
  Client admin(server.port);
  Fill(admin, layout, /*padded=*/true);
  admin.Pipeline(
      layout.lists, 256,
      [](uint64_t i, Buffer& out) { out.Append(fmt::format("delmask board:{} 1\r\n", i)); },
      kIsDone);
  admin.Ask(
      fmt::format("rank board:0 12 *\r\n{}", ValueOf(layout.length() - 1)));  // Builds the index.
  admin.Ask("dump");
  Print(layout, "compaction", WriteDuring(server, layout, [&] { admin.Ask("clean"); }));
  const Stalls dumps = WriteDuring(server, layout, [&] {
    for (int i = 0; i < kRepeats; ++i) admin.Ask("dump");
  });
  Print(layout, fmt::format("{} dumps", kRepeats), dumps);
  Print(layout, "neither", WriteDuring(server, layout, [&] {
          std::this_thread::sleep_for(std::chrono::duration<double>(dumps.seconds));
        }));
}

// Both give the median time from starting the process to a right answer about the last list.
double OurRestart(const std::string& memlinkd, const Layout& layout) {
  const ScratchFolder folder;
  {
    Memlinkd server(memlinkd, folder);
    Fill(server.client, layout, /*padded=*/false);
    server.client.Ask("dump");
  }
  std::vector<double> times;
  for (int i = 0; i < kRepeats; ++i) {
    const double start = Seconds();
    Memlinkd server(memlinkd, folder);
    Expect(server.client.Ask(fmt::format("count board:{} *", layout.lists - 1)) ==
               fmt::format("200 {}", layout.length()),
           "count");
    times.push_back(Seconds() - start);
  }
  return Median(times);
}

double RedisRestart(const Layout& layout, const char* compression) {
  const ScratchFolder folder;
  const std::vector<std::string> options = {"--rdbcompression", compression};
  {
    Redis redis(folder, options);
    FillRedis(redis.client, layout);
    redis.client.Send("SAVE\r\n");
    Expect(redis.client.Line() == "+OK", "SAVE");
  }
  std::vector<double> times;
  for (int i = 0; i < kRepeats; ++i) {
    const double start = Seconds();
    Redis redis(folder, options);
    AwaitLastList(redis.client, layout);
    times.push_back(Seconds() - start);
  }
  return Median(times);
}

// Each writer has one insert in flight. Returns the writes a second.
double MeasureSyncedWrites(Memlinkd& server, size_t writer_count) {
  constexpr double kSeconds = 3;
  const double end = Seconds() + kSeconds;
  // One thread drives them all, or the clients would take the two cores from the server.
  std::future<uint64_t> writes = std::async(std::launch::async, [&] {
    std::vector<Client> writers;
    std::vector<pollfd> sockets;
    uint64_t count = 0;
    const auto write = [&](Client& writer) {
      writer.Send(fmt::format("insert board:0 12 3 0\r\n{}\r\n", ValueOf(count)));
    };
    while (writers.size() < writer_count)
      sockets.push_back({writers.emplace_back(server.port).fd(), POLLIN, 0});
    std::for_each(writers.begin(), writers.end(), write);
    while (Seconds() < end) {
      Expect(poll(sockets.data(), sockets.size(), 60'000) > 0, "a reply");
      for (size_t i = 0; i < writer_count; ++i) {
        if (sockets[i].revents == 0) continue;
        Expect(kIsDone(writers[i].Reply()), "insert");
        ++count;
        write(writers[i]);
      }
    }
    return count;
  });
  std::vector<double> get_times;
  for (; Seconds() < end; std::this_thread::sleep_for(std::chrono::milliseconds(1))) {
    const double sent = Seconds();
    server.client.Send("get absent\r\n");
    Expect(server.client.Line() == "END", "get");
    get_times.push_back(Seconds() - sent);
  }
  const double rate = static_cast<double>(writes.get()) / kSeconds;
  fmt::print("{:7}{:12.0f}{:16.0f}{:16.0f}\n", writer_count, rate,
             static_cast<double>(writer_count) / rate * 1e6, Median(get_times) * 1e6);
  return rate;
}

void Stalling(const std::string& memlinkd) {
  fmt::print("{:17}{:14}{:>9}{:>12}{:>12}{:>13}{:>14}\n", "", "beside writes", "seconds",
             "writes/s", "longest ms", "less pauses", "peak memory");
  for (const Layout& layout : kLayouts) MeasureStalls(memlinkd, layout);
}

void Restarting(const std::string& memlinkd) {
  fmt::print("{:17}{:>12}{:>12}{:>22}\n", "restart, seconds", "MemLink", "Redis",
             "Redis, uncompressed");
  for (const Layout& layout : kLayouts) {
    const double ours = OurRestart(memlinkd, layout);
    fmt::print("{:17}{:12.3f}{:12.3f}{:22.3f}\n", layout.name, ours, RedisRestart(layout, "yes"),
               RedisRestart(layout, "no"));
  }
}

void Syncing(const std::string& memlinkd) {
  fmt::print("binlog_sync=always\n{:>7}{:>12}{:>16}{:>16}\n", "writers", "writes/s",
             "mean write, us", "median get, us");
  const ScratchFolder folder;
  Memlinkd server(memlinkd, folder);
  Fill(server.client, kLayouts[0], /*padded=*/false);
  server.client.Ask("dump");
  server.client.Ask("config set binlog_sync always");
  const double one = MeasureSyncedWrites(server, 1);
  fmt::print("64 writers get {:.1f} times the throughput of one.\n",
             MeasureSyncedWrites(server, 64) / one);
}

}  // namespace
}  // namespace memlink::bench

int main(int argc, char** argv) {
  namespace bench = memlink::bench;
  return bench::RunBenchmark(
      argc, argv,
      {{"stalls", bench::Stalling}, {"restart", bench::Restarting}, {"sync", bench::Syncing}});
}
