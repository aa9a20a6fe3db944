// The host's counters, and the `stats` command of both protocols.
#include "host/stats.h"

#include <event2/event.h>
#include <fmt/format.h>
#include <sys/resource.h>
#include <unistd.h>

#include <deque>

#include "common/text.h"
#include "host/host.h"

namespace memlink::host {
namespace {

constexpr const char* kCounterNames[] = {
    "cmd_get",
    "cmd_set",
    "cmd_flush",
    "get_hits",
    "get_misses",
    "delete_misses",
    "delete_hits",
    "incr_misses",
    "incr_hits",
    "decr_misses",
    "decr_hits",
    "cas_misses",
    "cas_hits",
    "cas_badval",
    "bytes_read",
    "bytes_written",
    "conn_yields",
    "total_connections",
    "rejected_connections",
};
constexpr size_t kCounterCount = std::size(kCounterNames);
static_assert(kCounterCount == static_cast<size_t>(Counter::kCount));

std::deque<Counters> all_counters;
// The sums at the last reset. Zeroing the counters themselves would race with their threads.
std::array<std::atomic<uint64_t>, kCounterCount> baselines;
std::atomic<int> open_connections;

uint64_t Sum(size_t index) {
  uint64_t sum = 0;
  for (const Counters& counters : all_counters) sum += counters.Get(index);
  return sum;
}

struct Writer {
  abi::Cookie cookie;
  abi::AddStat add;

  template <typename Value>
  void operator()(std::string_view name, const Value& value) const {
    const std::string text = fmt::to_string(value);
    add(name.data(), name.size(), text.data(), text.size(), cookie);
  }
};

void ShowGeneral(Writer write) {
  const Host& host = TheHost();
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  write("pid", getpid());
  write("uptime", host.now.load());
  write("time", host.started + host.now);
  write("version", kProtocolLevel);
  write("libevent", event_get_version());
  write("pointer_size", 8 * sizeof(void*));
  write("rusage_user", fmt::format("{}.{:06}", usage.ru_utime.tv_sec, usage.ru_utime.tv_usec));
  write("rusage_system", fmt::format("{}.{:06}", usage.ru_stime.tv_sec, usage.ru_stime.tv_usec));
  write("max_connections", host.options.max_connections);
  write("curr_connections", open_connections.load());
  for (size_t i = 0; i < kCounterCount; ++i) {
    const uint64_t baseline = baselines[i];
    write(kCounterNames[i], Sum(i) - baseline);
  }
  write("threads", host.options.threads);
}

void ShowSettings(Writer write) {
  const Options& options = TheHost().options;
  const auto word = [](const std::string& text) {
    return text.empty() ? "NULL" : Escape(text, " ");
  };
  write("memlinkd_version", PACKAGE_VERSION);
  write("maxconns", options.max_connections);
  write("tcpport", options.port);
  write("udpport", 0);
  write("inter", word(fmt::to_string(fmt::join(options.addresses, ","))));
  write("verbosity", TheHost().verbosity.load());
  write("domain_socket", word(options.socket_path));
  write("umask", fmt::format("{:o}", options.socket_mode));
  write("num_threads", options.threads);
  write("reqs_per_event", options.requests_per_turn);
  write("tcp_backlog", options.backlog);
  write("binding_protocol", options.framing == Framing::kAuto   ? "auto-negotiate"
                            : options.framing == Framing::kText ? "ascii"
                                                                : "binary");
}

thread_local abi::AddStat protocol_add = nullptr;

// Only the engine knows the cache's size, and tools look for it under memcached's name.
void AddEngineStat(const char* name, uint16_t name_size, const char* value, uint32_t value_size,
                   abi::Cookie cookie) {
  constexpr std::string_view kLimit = "limit_maxbytes";
  if (std::string_view(name, name_size) == "engine_maxbytes") {
    protocol_add(kLimit.data(), kLimit.size(), value, value_size, cookie);
  }
  protocol_add(name, name_size, value, value_size, cookie);
}

}  // namespace

Counters& Counters::New() { return all_counters.emplace_back(); }

std::atomic<int>& OpenConnections() { return open_connections; }

abi::Result ShowStats(std::string_view group, abi::Cookie cookie, abi::AddStat add) {
  if (group.empty()) ShowGeneral({cookie, add});
  if (group == "settings") ShowSettings({cookie, add});
  abi::Engine* engine = TheHost().engine;
  const std::string terminated(group);
  protocol_add = add;
  const abi::Result result =
      engine->get_stats(engine, cookie, group.empty() ? nullptr : terminated.c_str(),
                        static_cast<int>(group.size()), AddEngineStat);
  return group == "settings" && result == abi::Result::kNoKey ? abi::Result::kSuccess : result;
}

void ResetStats(abi::Cookie cookie) {
  for (size_t i = 0; i < kCounterCount; ++i) baselines[i] = Sum(i);
  TheHost().engine->reset_stats(TheHost().engine, cookie);
}

}  // namespace memlink::host
