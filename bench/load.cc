// The one load generator.
#include "bench/load.h"

#include <fmt/format.h>
#include <sched.h>
#include <sys/epoll.h>

#include <algorithm>
#include <deque>

namespace memlink::bench {
namespace {

constexpr int kRounds = 7;

class Generator {
 public:
  Generator(int port, const Job& job, const Traffic& traffic) : job_(job), traffic_(traffic) {
    for (int i = 0; i < traffic.connections; ++i) {
      Line& line = lines_.emplace_back(port);
      epoll_event event{EPOLLIN, {&line}};
      Expect(epoll_ctl(poll_.get(), EPOLL_CTL_ADD, line.client.fd(), &event) == 0,
             "watch a socket");
    }
  }

  void Run(uint64_t requests, std::vector<double>* latencies_us) {
    unsent_ = unanswered_ = requests;
    for (Line& line : lines_) Send(line);
    std::vector<epoll_event> events(lines_.size());
    while (unanswered_ != 0) {
      const int ready = epoll_wait(poll_.get(), events.data(), traffic_.connections, 60'000);
      Expect(ready != 0, "get a reply within a minute");
      for (int i = 0; i < ready; ++i)
        Receive(*static_cast<Line*>(events[i].data.ptr), latencies_us);
    }
  }

 private:
  struct Line {
    explicit Line(int port) : client(port) {}

    Client client;
    std::deque<uint64_t> tickets;
    double sent = 0;
  };

  void Send(Line& line) {
    requests_.Clear();
    for (int i = 0; i < traffic_.depth && unsent_ != 0; ++i, --unsent_)
      line.tickets.push_back(job_.write(requests_));
    line.sent = Seconds();
    line.client.Send(requests_.view());
  }

  void Receive(Line& line, std::vector<double>* latencies_us) {
    line.client.Fill();
    const double latency_us = (Seconds() - line.sent) * 1e6;
    for (; !line.tickets.empty(); line.tickets.pop_front(), --unanswered_) {
      const size_t size = job_.check(line.client.unread(), line.tickets.front());
      if (size == 0) return;
      line.client.Consume(size);
      if (latencies_us != nullptr) latencies_us->push_back(latency_us);
    }
    Expect(line.client.unread().empty(), line.client.unread());
    Send(line);
  }

  const Job& job_;
  const Traffic& traffic_;
  const UniqueFd poll_{epoll_create1(EPOLL_CLOEXEC)};
  std::deque<Line> lines_;
  Buffer requests_;
  uint64_t unsent_ = 0;
  uint64_t unanswered_ = 0;
};

}  // namespace

std::function<size_t(std::string_view, uint64_t)> Exactly(std::string reply) {
  return [reply = std::move(reply)](std::string_view input, uint64_t /*ticket*/) {
    Expect(reply.starts_with(input.substr(0, reply.size())), input);
    return input.size() >= reply.size() ? reply.size() : 0;
  };
}

void Measure(std::vector<Trial>& trials, const Traffic& traffic) {
  const auto requests = static_cast<double>(traffic.round_requests);
  for (int round = 0; round < kRounds; ++round) {
    for (Trial& trial : trials) {
      Generator generator(trial.port, trial.job, traffic);
      trial.latencies_us.reserve(kRounds * traffic.round_requests);
      const double cpu = trial.server->CpuSeconds();
      const double start = Seconds();
      generator.Run(traffic.round_requests, &trial.latencies_us);
      trial.rates.push_back(requests / (Seconds() - start));
      trial.cpu_us.push_back((trial.server->CpuSeconds() - cpu) * 1e6 / requests);
      trial.after_round();
    }
  }
}

void Drive(int port, const Job& job, uint64_t requests) {
  Generator(port, job, {"", 1, 256, 0}).Run(requests, nullptr);
}

void PrintHeading(const Traffic& traffic) {
  fmt::print(
      "\n{}. CPU is the server's for one request, with all its threads and the kernel's share:\n"
      "the median, least and most of {} rounds of {} requests. Times are in microseconds.\n\n",
      traffic.name, kRounds, traffic.round_requests);
  fmt::print("{:34}{:22}{:>7}{:>14}{:>11}{:>7}{:>7}{:>7}{:>8}\n", "job", "server", "CPU", "spread",
             "a second", "p50", "p99", "p99.9", "RSS MB");
}

void Print(std::string_view job, const Trial& trial) {
  const auto [least, most] = std::minmax_element(trial.cpu_us.begin(), trial.cpu_us.end());
  fmt::print("{:34}{:22}{:7.2f}{:>14}{:11.0f}{:7.0f}{:7.0f}{:7.0f}{:8.1f}\n", job, trial.name,
             trial.cost(), fmt::format("{:.2f}-{:.2f}", *least, *most), Median(trial.rates),
             Percentile(trial.latencies_us, 50), Percentile(trial.latencies_us, 99),
             Percentile(trial.latencies_us, 99.9),
             static_cast<double>(trial.server->MemoryBytes()) / 1e6);
}

void MoveToCore(int index) {
  static const cpu_set_t allowed = [] {
    cpu_set_t set;
    Expect(sched_getaffinity(0, sizeof set, &set) == 0 && CPU_COUNT(&set) >= 2, "have two cores");
    return set;
  }();
  int core = 0;
  while (!CPU_ISSET(core, &allowed) || index-- > 0) ++core;
  cpu_set_t one;
  CPU_ZERO(&one);
  CPU_SET(core, &one);
  Expect(sched_setaffinity(0, sizeof one, &one) == 0, "move to a core");
}

}  // namespace memlink::bench
