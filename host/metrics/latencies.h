// How long requests take, as a histogram for each command.
#pragma once

#include <array>
#include <atomic>
#include <chrono>
#include <map>
#include <string>
#include <string_view>

#include "host/protocols/framing.h"

namespace memlink::host {

// One thread adds to a set of histograms, and any may read it. It lasts as long as the process.
class Latencies {
 public:
  static constexpr std::array<uint64_t, 18> kBoundsUs = {
      10,     25,     50,     100,     250,     500,     1'000,     2'500,     5'000,
      10'000, 25'000, 50'000, 100'000, 250'000, 500'000, 1'000'000, 2'500'000, 10'000'000};
  static constexpr size_t kMaxNameBytes = 22;
  // Stands for unknown commands, and for those beyond kMaxCommands.
  static constexpr std::string_view kOther = "other";

  template <typename Number>
  struct Histogram {
    std::array<Number, kBoundsUs.size() + 1> counts = {};  // Each bucket's own.
    Number sum_ns = 0;
  };
  // By the protocol and the command.
  using Sums = std::map<std::pair<Framing, std::string>, Histogram<uint64_t>>;

  // Only before the workers start.
  static Latencies& New();
  static Sums SumAll();

  Latencies();
  void Add(Framing framing, std::string_view command, std::chrono::nanoseconds time);

 private:
  static constexpr size_t kMaxCommands = 208;
  struct Entry {
    Framing framing = {};
    std::string command;
    Histogram<std::atomic<uint64_t>> histogram;
  };

  Entry& Find(Framing framing, std::string_view command);

  std::array<Entry, kMaxCommands> entries_;
  std::atomic<size_t> entry_count_ = 0;
};

}  // namespace memlink::host
