// How the cost of each job and the memory for an element change with the length of a list.
#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <random>

#include "bench/harness.h"

namespace memlink::bench {
namespace {

constexpr uint64_t kLengths[] = {100'000, 1'000'000, 10'000'000};
constexpr uint64_t kPageRows = 100;
constexpr uint64_t kDepth = 64;
constexpr uint64_t kRoundRequests = 10'000;
constexpr int kRounds = 50;

// For each job, its figure at each length.
using Results = std::map<std::string, std::vector<double>>;

class Run {
 public:
  Run(const std::string& memlinkd, uint64_t length)
      : server_(memlinkd, folder_), length_(length), random_(length) {
    client().Ask("create b 12 4");
    const int64_t before = server_.process.MemoryBytes();
    client().Pipeline(
        length, kDepth, [&](uint64_t i, Buffer& out) { WriteInsert(i, 0, out); }, kIsDone);
    // The fill may have started a dump, which should neither count as memory nor share the clock.
    client().Ask("dump");
    bytes_per_element_ =
        static_cast<double>(server_.process.MemoryBytes() - before) / static_cast<double>(length);
  }

  double bytes_per_element() const { return bytes_per_element_; }

  double Pages(bool filtered) {
    // A sixteenth of the elements passes, give or take; this stays clear of the end.
    const uint64_t limit = filtered ? length_ / 18 : length_ - kPageRows;
    return Measure(
        [&](uint64_t, Buffer& out) {
          const std::string filter = filtered ? fmt::to_string(random_() % 16) : "*";
          out.Append(fmt::format("range b {} {} {}\r\n", filter, random_() % limit, kPageRows));
        },
        [](std::string_view page) {
          return std::count(page.begin(), page.end(), '\n') == kPageRows;
        },
        "ping");
  }

  double Moves() {
    client().Ask(fmt::format("rank b 12 *\r\n{}", ValueOf(0)));  // Builds the value index.
    return Measure(
        [&](uint64_t, Buffer& out) {
          out.Append(fmt::format("update b 12 0\r\n{}\r\n", ValueOf(random_() % length_)));
        },
        kIsDone, "ping");
  }

  // Popping between the rounds keeps the length.
  double Inserts() {
    return Measure(
        [&](uint64_t, Buffer& out) {
          WriteInsert(length_ + inserted_++, random_() % length_, out);
        },
        kIsDone, fmt::format("pop b tail {}", kRoundRequests));
  }

 private:
  Client& client() { return server_.client; }

  void WriteInsert(uint64_t number, uint64_t position, Buffer& out) {
    out.Append(
        fmt::format("insert b 12 {} {}\r\n{}\r\n", random_() % 16, position, ValueOf(number)));
  }

  // Microseconds of server CPU for a request. It is the mean, so that splits and growth count.
  double Measure(FunctionRef<void(uint64_t, Buffer&)> write_request,
                 FunctionRef<bool(std::string_view)> is_right, std::string_view between_rounds) {
    double seconds = 0;
    for (int round = 0; round < kRounds; ++round) {
      const double before = server_.process.CpuSeconds();
      client().Pipeline(kRoundRequests, kDepth, write_request, is_right);
      seconds += server_.process.CpuSeconds() - before;
      client().Ask(between_rounds);
    }
    return seconds * 1e6 / (kRounds * kRoundRequests);
  }

  ScratchFolder folder_;
  Memlinkd server_;
  const uint64_t length_;
  std::mt19937_64 random_;
  uint64_t inserted_ = 0;
  double bytes_per_element_;
};

void Benchmark(const std::string& memlinkd) {
  Results costs;
  std::vector<double> memory;
  for (const uint64_t length : kLengths) {
    {
      Run run(memlinkd, length);
      memory.push_back(run.bytes_per_element());
      costs["deep page"].push_back(run.Pages(/*filtered=*/false));
      costs["deep page, 1-in-16 filter"].push_back(run.Pages(/*filtered=*/true));
      costs["middle insert"].push_back(run.Inserts());
    }
    Run run(memlinkd, length);
    costs["move to the head"].push_back(run.Moves());
    costs["middle insert, with the value index"].push_back(run.Inserts());
  }
  fmt::print("Server CPU for a request, in microseconds: the mean of {}, {} in flight.\n\n",
             kRounds * kRoundRequests, kDepth);
  fmt::print("{:36}{:>12}  longest/shortest\n", "elements", fmt::join(kLengths, ""));
  for (const auto& [job, figures] : costs) {
    fmt::print("{:36}{:12.2f}{:18.2f}\n", job, fmt::join(figures, ""),
               figures.back() / figures.front());
  }
  fmt::print("\n{:36}{:12.2f}\n", "resident bytes an element", fmt::join(memory, ""));
}

}  // namespace
}  // namespace memlink::bench

int main(int argc, char** argv) {
  return memlink::bench::RunBenchmark(argc, argv, {{"scaling", memlink::bench::Benchmark}});
}
