// Ordered lists beside Redis's sorted sets, and what `alter` does to the commands on its list.
#include <algorithm>
#include <array>
#include <deque>
#include <future>

#include "bench/ordered_workloads.h"
#include "bench/pause_watch.h"
#include "bench/rivals.h"

namespace memlink::bench {
namespace {

constexpr std::array<uint64_t, 2> kLengths = {1'000'000, 10'000'000};
constexpr Traffic kMerges = {kPipelined.name, kPipelined.connections, kPipelined.depth, 3'200};

// A server for each length of MemLink's lists, and then for each of Redis's.
template <typename Lists>
class Contest {
 public:
  struct Side {
    Side(std::unique_ptr<Rival> started, uint64_t length, Home home)
        : server(std::move(started)), memory(*server, length), lists(length, home, server->port) {}

    std::unique_ptr<Rival> server;
    MemoryRow memory;
    Lists lists;
    std::string name;
  };

  Contest(const std::string& memlinkd, const Traffic& traffic) : traffic_(traffic) {
    for (const Home home : {Home::kMemlink, Home::kSortedSet}) {
      for (const uint64_t length : kLengths) {
        Side& side = sides.emplace_back(
            home == Home::kMemlink ? StartMemlinkd(memlinkd) : StartRedis("Redis"), length, home);
        side.name = fmt::format("{}, {} million", side.server->name, length / 1'000'000);
      }
    }
  }

  void Compare(std::string_view job, Job (Lists::*job_of)()) {
    if (ratios_.empty()) PrintHeading(traffic_);
    std::vector<Trial> trials;
    for (Side& side : sides) {
      trials.push_back(side.server->On((side.lists.*job_of)()));
      trials.back().name = side.name;
    }
    MeasureAboveFloor(job, trials, traffic_);
    ratios_ +=
        fmt::format("{:34}{:18.2f}{:18.2f}{:28.2f}\n", job, trials[2].cost() / trials[0].cost(),
                    trials[3].cost() / trials[1].cost(), trials[1].cost() / trials[0].cost());
  }

  void PrintRatios() const {
    fmt::print("\n{:34}{:>18}{:>18}{:>28}\n{}\n", "Redis/MemLink", "at 1 million", "at 10 million",
               "MemLink's 10 / 1 million", ratios_);
  }

  void PrintMemory(std::string_view when) const {
    for (const Side& side : sides) side.memory.Print(fmt::format("{}, {}", side.name, when));
  }

  std::deque<Side> sides;

 private:
  const Traffic& traffic_;
  std::string ratios_;
};

void Board(const std::string& memlinkd) {
  Contest<RankedBoard> contest(memlinkd, kPipelined);
  for (auto& side : contest.sides) side.lists.Fill();
  fmt::print("Growth of a new server's resident memory, in bytes an element.\n\n");
  contest.PrintMemory("as filled");
  contest.Compare("page by rank", &RankedBoard::PageByRank);
  contest.Compare("page by a range of scores", &RankedBoard::PageByScore);
  contest.Compare("adjust by one vote", &RankedBoard::Vote);
  contest.Compare("adjust to a random place", &RankedBoard::Jump);
  contest.PrintRatios();
  contest.PrintMemory("after these jobs");
  for (size_t i = 0; i < kLengths.size(); ++i) contest.sides[i].lists.CheckScores();
}

void Merge(const std::string& memlinkd) {
  Contest<Timelines> contest(memlinkd, kMerges);
  contest.Compare("a page of 20 from 50 lists", &Timelines::MergedPage);
  contest.PrintRatios();
}

// Sends a job's requests one at a time until the work is done, and returns when each waited.
std::vector<PauseWatch::Span> Probe(int port, const Job& job,
                                    const std::shared_future<void>& work) {
  std::vector<PauseWatch::Span> spans;
  Client client(port);
  for (Buffer request; work.wait_for(std::chrono::microseconds(200)) != std::future_status::ready;
       request.Clear()) {
    const uint64_t ticket = job.write(request);
    const double start = Seconds();
    client.Send(request.view());
    size_t size = 0;
    while ((size = job.check(client.unread(), ticket)) == 0) client.Fill();
    client.Consume(size);
    spans.push_back({start, Seconds()});
  }
  return spans;
}

void PrintWaits(const std::vector<PauseWatch::Span>& spans, const PauseWatch& watch) {
  std::vector<double> waits;
  double longest = 0;
  for (const PauseWatch::Span span : spans) {
    longest = std::max(longest, (span.end - span.start) * 1e3);
    waits.push_back((span.end - span.start - watch.PausedSeconds(span)) * 1e3);
  }
  fmt::print("{:10}{:7.2f}{:6.1f}{:6.1f}", waits.size(), Median(waits), std::ranges::max(waits),
             longest);
}

void Alter(const std::string& memlinkd) {
  constexpr int kRounds = 5;
  const ScratchFolder folder;
  Memlinkd server(memlinkd, folder);
  RankedBoard board(kLengths.back(), Home::kMemlink, server.port);
  board.Fill();
  server.client.Ask("dump");
  const auto write_page = [](Buffer& out) {
    out.Append("range b * 5000000 20\r\n");
    return 0;
  };
  const auto check_page = [](std::string_view input, uint64_t /*ticket*/) {
    std::string_view rows;
    const size_t size = SplitBody(input, rows);
    Expect(size == 0 || std::ranges::count(rows, '\n') == 20, rows);
    return size;
  };
  fmt::print(
      "Each alter adds a field to a list of {}, beside a voter and a reader. For each: its\n"
      "requests; its median and worst wait in ms, less the machine's pauses; the worst with them.\n"
      "\n{:>8}{:>29}{:>29}\n",
      kLengths.back(), "seconds", "voter", "reader");
  std::string format(RankedBoard::kMaskFormat);
  for (int round = 0; round < kRounds; ++round) {
    PauseWatch watch;
    const double start = Seconds();
    const std::shared_future<void> altered = std::async(
        std::launch::async, [&] { server.client.Ask("alter b maskformat=" + (format += ":8")); });
    auto reading = std::async(std::launch::async, [&] {
      return Probe(server.port, {write_page, check_page}, altered);
    });
    const std::vector votes = Probe(server.port, board.Jump(), altered);
    altered.get();
    fmt::print("{:8.1f}", Seconds() - start);
    const std::vector reads = reading.get();
    watch.Stop();
    PrintWaits(votes, watch);
    PrintWaits(reads, watch);
    fmt::print("\n");
  }
  board.CheckScores();
  fmt::print("Every element has the score that its votes add up to.\n");
}

}  // namespace
}  // namespace memlink::bench

int main(int argc, char** argv) {
  using namespace memlink::bench;  // NOLINT(google-build-using-namespace)
  return RunBenchmark(argc, argv, {{"board", Board}, {"merge", Merge}, {"alter", Alter}});
}
