// Job queues beside Redis Streams and beanstalkd: the cost of a job, and how soon a waiter gets
// one.
#include <sys/resource.h>

#include <algorithm>
#include <deque>

#include "base/text.h"
#include "bench/protocols.h"
#include "bench/queue_dialects.h"
#include "bench/rivals.h"

namespace memlink::bench {
namespace {

constexpr int kRounds = 7;
constexpr uint64_t kBacklog = 10'000'000;
constexpr size_t kNumberDigits = 12;

// As JSON would be, jobs are alike at both ends.
std::string JobOf(uint64_t number, size_t bytes) {
  return fmt::format(R"({{"text":"{}","id":"{:0{}}"}})",
                     std::string(bytes - 19 - kNumberDigits, 'x'), number, kNumberDigits);
}

uint64_t NumberOf(std::string_view job) {
  return ParseInteger(job.substr(job.size() - 2 - kNumberDigits, kNumberDigits)).value_or(0);
}

struct Side {
  Side(std::unique_ptr<Rival> started, std::unique_ptr<QueueDialect> dialect)
      : server(std::move(started)), dialect(std::move(dialect)) {
    this->dialect->Create(client);
  }

  std::unique_ptr<Rival> server;
  std::unique_ptr<QueueDialect> dialect;
  Client client{server->port};
};

std::deque<Side> StartSides(const std::string& memlinkd) {
  std::deque<Side> sides;
  sides.emplace_back(StartMemlinkd(memlinkd), MemlinkQueue());
  sides.emplace_back(StartRedis("Redis"), RedisStream());
  sides.emplace_back(StartBeanstalkd(), BeanstalkTube());
  return sides;
}

// Every connection adds `jobs_in_flight` jobs, then claims as many, and then finishes those.
struct Pattern {
  const char* name;
  int connections;
  int jobs_in_flight;
  int batch;  // Jobs in one request, where the server has such a request.
  int round_jobs;
};
constexpr Pattern kPatterns[] = {{"singly, pipelined", 4, 16, 1, 32'000},
                                 {"in batches of 16", 4, 16, 16, 32'000},
                                 {"singly, no pipelining", 16, 1, 1, 8'000}};

class Cycler {
 public:
  Cycler(Side& side, const Pattern& pattern, size_t bytes)
      : side_(side), dialect_(*side.dialect), pattern_(pattern), bytes_(bytes) {
    for (int i = 0; i < pattern.connections; ++i) lines_.emplace_back(side.server->port);
  }

  // The server's CPU for one job, in microseconds.
  double RunRound() {
    const double cpu = side_.server->process.CpuSeconds();
    while (added_ < static_cast<uint64_t>(pattern_.round_jobs)) Cycle();
    dialect_.EndRound(side_.client);
    const double spent = side_.server->process.CpuSeconds() - cpu;
    Expect(finished_sum_ == added_ * (added_ + 1) / 2, "finish each job once");
    return spent * 1e6 / static_cast<double>(added_);
  }

 private:
  struct Line {
    explicit Line(int port) : client(port) {}

    Client client;
    int requests = 0;
    std::vector<ClaimedJob> jobs;
  };

  // `write` gets the number of the batch's first job among the line's.
  void Step(FunctionRef<int(Line&, int first)> write, FunctionRef<void(Line&)> read) {
    for (Line& line : lines_) {
      out_.Clear();
      for (int first = 0; first < pattern_.jobs_in_flight; first += pattern_.batch)
        line.requests += write(line, first);
      line.client.Send(out_.view());
    }
    for (Line& line : lines_) {
      for (; line.requests != 0; --line.requests) read(line);
    }
  }

  void Cycle() {
    std::vector<std::string> values(pattern_.batch);
    Step(
        [&](Line&, int) {
          for (std::string& value : values) value = JobOf(++added_, bytes_);
          return dialect_.Add(values, out_);
        },
        [&](Line& line) { dialect_.ReadAdded(line.client); });
    Step([&](Line&, int) { return dialect_.Claim(pattern_.batch, /*waits=*/false, out_); },
         [&](Line& line) { dialect_.ReadClaimed(line.client, line.jobs); });
    Step(
        [&](Line& line, int first) {
          Expect(std::ssize(line.jobs) == pattern_.jobs_in_flight, "claim all jobs");
          return dialect_.Finish(std::span(line.jobs).subspan(first, pattern_.batch), out_);
        },
        [&](Line& line) { dialect_.ReadFinished(line.client); });
    for (Line& line : lines_) {
      for (const ClaimedJob& job : std::exchange(line.jobs, {}))
        finished_sum_ += NumberOf(job.value);
    }
  }

  Side& side_;
  const QueueDialect& dialect_;
  const Pattern& pattern_;
  const size_t bytes_;
  std::deque<Line> lines_;
  Buffer out_;
  uint64_t added_ = 0;
  uint64_t finished_sum_ = 0;
};

void FillBacklog(Client& client) {
  constexpr uint64_t kRows = 5000;
  client.Pipeline(
      kBacklog / kRows, 1,
      [](uint64_t batch, Buffer& out) {
        std::string rows;
        for (uint64_t i = batch * kRows; i < (batch + 1) * kRows; ++i)
          rows += fmt::format("100 {} now+{}\n", JobOf(i, 100), 86'400'000 + i);
        out.Append(fmt::format("minsert q {} -1\r\n{}\r\n", rows.size(), rows));
      },
      kIsDone);
  client.Ask("dump");
}

void Cycle(const std::string& memlinkd) {
  std::deque<Side> sides = StartSides(memlinkd);
  FillBacklog(sides.emplace_back(StartMemlinkd(memlinkd), MemlinkQueue()).client);
  fmt::print(
      "Server CPU in microseconds to add, claim and finish one job: the median, least and most of\n"
      "{} rounds. The backlog is {} jobs of 100 bytes that are due in a day.\n\n"
      "{:30}{:>20}{:>20}{:>20}{:>20}{:>16}{:>14}\n",
      kRounds, kBacklog, "", "MemLink", "Redis", "beanstalkd", "with a backlog", "MemLink/better",
      "backlog/none");
  for (const size_t bytes : {100, 2048}) {
    for (const Pattern& pattern : kPatterns) {
      std::vector<std::vector<double>> costs(sides.size());
      for (int round = 0; round < kRounds; ++round) {
        for (size_t i = 0; i < sides.size(); ++i)
          costs[i].push_back(Cycler(sides[i], pattern, bytes).RunRound());
      }
      fmt::print("{:30}", fmt::format("{} B, {}", bytes, pattern.name));
      for (const std::vector<double>& rounds : costs) {
        fmt::print("{:>20}", fmt::format("{:.1f} ({:.1f}-{:.1f})", Median(rounds),
                                         std::ranges::min(rounds), std::ranges::max(rounds)));
      }
      fmt::print("{:16.2f}{:14.2f}\n",
                 Median(costs[0]) / std::min(Median(costs[1]), Median(costs[2])),
                 Median(costs[3]) / Median(costs[0]));
    }
  }
}

// In microseconds, from sending a job until a waiting worker has it.
double TimeDelivery(Side& side, Client& worker) {
  Buffer out;
  side.dialect->Claim(1, /*waits=*/true, out);
  worker.Send(out.view());
  Pause(0.001);
  const std::string values[] = {JobOf(1, 100)};
  out.Clear();
  side.dialect->Add(values, out);
  const double start = Seconds();
  side.client.Send(out.view());
  std::vector<ClaimedJob> jobs;
  side.dialect->ReadClaimed(worker, jobs);
  const double latency = (Seconds() - start) * 1e6;
  Expect(jobs.size() == 1 && jobs[0].value == values[0], "get the job");
  side.dialect->ReadAdded(side.client);
  out.Clear();
  side.dialect->Finish(jobs, out);
  worker.Send(out.view());
  side.dialect->ReadFinished(worker);
  return latency;
}

void Wake(const std::string& memlinkd) {
  constexpr int kJobs = 2000;
  fmt::print("Microseconds until a waiting worker has a new job, of {} jobs.\n\n{:14}{:>8}{:>8}\n",
             kJobs, "", "p50", "p99");
  for (Side& side : StartSides(memlinkd)) {
    Client worker(side.server->port);
    std::vector<double> latencies(kJobs);
    for (double& latency : latencies) latency = TimeDelivery(side, worker);
    fmt::print("{:14}{:8.0f}{:8.0f}\n", side.server->name, Median(latencies),
               Percentile(latencies, 99));
  }
}

void Idle(const std::string& memlinkd) {
  constexpr int kWaiters = 5000;
  constexpr double kSeconds = 10;
  rlimit files{};
  getrlimit(RLIMIT_NOFILE, &files);
  files.rlim_cur = files.rlim_max;
  Expect(setrlimit(RLIMIT_NOFILE, &files) == 0, "raise the limit on open files");
  const ScratchFolder folder;
  Memlinkd server(memlinkd, folder, "", {"-c", fmt::to_string(kWaiters + 100)});
  MemlinkQueue()->Create(server.client);
  const auto print = [&](int waiters) {
    while (server.client.Stat("queues", "waiting_clients") != fmt::to_string(waiters)) Pause(0.01);
    const double cpu = server.process.CpuSeconds();
    Pause(kSeconds);
    fmt::print("{:5} waiting clients: {:.2f}% of a core, {:.1f} MB resident\n", waiters,
               (server.process.CpuSeconds() - cpu) / kSeconds * 100,
               static_cast<double>(server.process.MemoryBytes()) / 1e6);
  };
  print(0);
  std::deque<Client> waiters;
  for (int i = 0; i < kWaiters; ++i)
    waiters.emplace_back(server.port).Send("claim q 1 30s wait=1h\r\n");
  print(kWaiters);
}

}  // namespace
}  // namespace memlink::bench

int main(int argc, char** argv) {
  using namespace memlink::bench;  // NOLINT(google-build-using-namespace)
  return RunBenchmark(argc, argv, {{"cycle", Cycle}, {"wake", Wake}, {"idle", Idle}});
}
