// How long requests take, as a histogram for each command.
#include "host/metrics/latencies.h"

#include <deque>

namespace memlink::host {
namespace {

std::deque<Latencies> all_latencies;

void AddAlone(std::atomic<uint64_t>& value, uint64_t amount) {
  value.store(value.load(std::memory_order_relaxed) + amount, std::memory_order_relaxed);
}

}  // namespace

Latencies& Latencies::New() { return all_latencies.emplace_back(); }

Latencies::Latencies() {
  for (const FramingNames& names : kFramings) Find(names.framing, kOther);
}

Latencies::Entry& Latencies::Find(Framing framing, std::string_view command) {
  const size_t count = entry_count_.load(std::memory_order_relaxed);
  for (size_t i = 0; i < count; ++i) {
    if (entries_[i].framing == framing && entries_[i].command == command) return entries_[i];
  }
  if (count == kMaxCommands) return entries_[static_cast<size_t>(framing)];
  entries_[count].framing = framing;
  entries_[count].command = command;
  entry_count_.store(count + 1, std::memory_order_release);
  return entries_[count];
}

void Latencies::Add(Framing framing, std::string_view command, std::chrono::nanoseconds time) {
  const auto time_ns = static_cast<uint64_t>(time.count());
  size_t bucket = 0;
  while (bucket < kBoundsUs.size() && time_ns > kBoundsUs[bucket] * 1000) ++bucket;
  auto& histogram = Find(framing, command).histogram;
  AddAlone(histogram.counts[bucket], 1);
  AddAlone(histogram.sum_ns, time_ns);
}

Latencies::Sums Latencies::SumAll() {
  Sums sums;
  for (const Latencies& one : all_latencies) {
    const size_t count = one.entry_count_.load(std::memory_order_acquire);
    for (size_t i = 0; i < count; ++i) {
      const Entry& entry = one.entries_[i];
      Histogram<uint64_t>& sum = sums[{entry.framing, entry.command}];
      for (size_t bucket = 0; bucket < sum.counts.size(); ++bucket)
        sum.counts[bucket] += entry.histogram.counts[bucket].load(std::memory_order_relaxed);
      sum.sum_ns += entry.histogram.sum_ns.load(std::memory_order_relaxed);
    }
  }
  return sums;
}

}  // namespace memlink::host
