// Each list job beside Redis with its best structure for the job.
#include <fmt/format.h>

#include <algorithm>

#include "bench/memory.h"
#include "bench/rivals.h"
#include "bench/workload.h"

namespace memlink::bench {
namespace {

constexpr uint64_t kLength = 1'000'000;

struct Side {
  Side(std::unique_ptr<Rival> started, ListKind kind, Home home)
      : server(std::move(started)), home(home), workload(kind, kLength, home, server->port) {}

  std::unique_ptr<Rival> server;
  Home home;
  Workload workload;
};

// Runs the jobs on one kind of list, and ends with their ratios.
class Contest {
 public:
  Contest(const std::string& memlinkd, ListKind kind, const Traffic& traffic)
      : kind_(kind), traffic_(traffic) {
    Add(StartMemlinkd(memlinkd), Home::kMemlink);
    Add(StartMemlinkd(memlinkd, "MemLink by RESP"), Home::kMemlinkByResp);
    if (kind == ListKind::kPlain) Add(StartOtherHost(memlinkd), Home::kMemlink);
    if (kind != ListKind::kSorted && kind != ListKind::kSkewed)
      Add(StartRedis("Redis list"), Home::kList);
    Add(StartRedis("Redis sorted set"), Home::kSortedSet);
  }

  void Run() {
    PrintHeading(traffic_);
    Refill();
    if (kind_ != ListKind::kSkewed) {
      Compare("first page", &Workload::FirstPage, /*with_list=*/true);
      Compare("page at a random offset", &Workload::RandomPage, /*with_list=*/true);
    }
    sides_.back()->workload.FillFieldSets();
    if (kind_ == ListKind::kSkewed) {
      for (const int field : {0, 3, 5, 8}) CompareFilter(2 << field, field);
    } else {
      CompareFilter(16, Workload::kAnyField);
      CompareWrites();
    }
    fmt::print("\n{:34}{:>10}{:>10}{:>10}{:>16}{:>16}{:>12}{:>12}\n{}", "CPU", "MemLink", "Redis",
               "floor", "Redis/MemLink", "MemLink/floor", "RESP/text", "Redis/RESP", ratios_);
  }

 private:
  void Add(std::unique_ptr<Rival> server, Home home) {
    if (server) sides_.push_back(std::make_unique<Side>(std::move(server), kind_, home));
  }

  void Refill() {
    for (const auto& side : sides_) side->workload.Fill();
  }

  void CompareFilter(int one_in, int field) {
    Compare(fmt::format("page of a 1-in-{} filter", one_in),
            [field](Workload& workload) { return workload.FilteredPage(field); });
  }

  // A Redis list takes milliseconds to reach the middle by value, so it is left out of those jobs.
  void CompareWrites() {
    Compare("insert at a random position", &Workload::RandomInsert);
    Compare("insert at the head", &Workload::HeadInsert, /*with_list=*/true);
    if (kind_ == ListKind::kSorted) return;
    Refill();
    for (const auto& side : sides_) side->workload.BuildIndex();
    Compare("move to the head", &Workload::MoveToHead);
    Refill();
    for (const auto& side : sides_) side->workload.BuildIndex();
    Compare("random insert, with a value index", &Workload::RandomInsert);
  }

  void Compare(std::string_view job, const std::function<Job(Workload&)>& job_of,
               bool with_list = false) {
    std::vector<Trial> trials;
    for (const auto& side : sides_) {
      if (side->home == Home::kList && !with_list) continue;
      trials.push_back(side->server->On(job_of(side->workload)));
      trials.back().after_round = [&workload = side->workload] { workload.Trim(); };
    }
    MeasureAboveFloor(job, trials, traffic_);
    double redis = HUGE_VAL;
    for (const Trial& trial : trials) {
      if (trial.name.starts_with("Redis")) redis = std::min(redis, trial.cost());
    }
    const double ours = trials.front().cost();
    const double by_resp = trials[1].cost();
    const double floor = trials.back().cost();
    ratios_ +=
        fmt::format("{:34}{:10.2f}{:10.2f}{:10.2f}{:16.2f}{:16.2f}{:12.2f}{:12.2f}\n", job, ours,
                    redis, floor, redis / ours, ours / floor, by_resp / ours, redis / by_resp);
  }

  const ListKind kind_;
  const Traffic& traffic_;
  std::vector<std::unique_ptr<Side>> sides_;
  std::string ratios_;
};

template <ListKind kKind, const Traffic& kTraffic = kPipelined>
void Jobs(const std::string& memlinkd) {
  Contest(memlinkd, kKind, kTraffic).Run();
}

}  // namespace
}  // namespace memlink::bench

int main(int argc, char** argv) {
  using namespace memlink::bench;  // NOLINT(google-build-using-namespace)
  return RunBenchmark(argc, argv,
                      {{"pipelined", Jobs<ListKind::kPlain>},
                       {"unpipelined", Jobs<ListKind::kPlain, kUnpipelined>},
                       {"integer", Jobs<ListKind::kInteger>},
                       {"sorted", Jobs<ListKind::kSorted>},
                       {"variable", Jobs<ListKind::kVariable>},
                       {"skewed", Jobs<ListKind::kSkewed>},
                       {"memory", Memory}});
}
