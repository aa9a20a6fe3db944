// The host's counters, and the `stats` command of both protocols.
#include "host/metrics/stats.h"

#include <event2/event.h>
#include <fmt/format.h>
#include <fmt/ranges.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <deque>
#include <vector>

#include "base/text.h"
#include "host/connections/buffer_pool.h"
#include "host/connections/connection_table.h"
#include "host/process/host.h"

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
    "listen_disabled_num",
    "auth_cmds",
    "auth_errors",
    "login_kicks",
    "idle_kicks",
    "read_buf_oom",
    "ssl_handshake_errors",
    "slow_requests",
};
constexpr size_t kCounterCount = std::size(kCounterNames);
static_assert(kCounterCount == static_cast<size_t>(Counter::kCount));

std::deque<Counters> all_counters;
// The sums at the last reset. Zeroing the counters themselves would race with their threads.
std::array<std::atomic<uint64_t>, kCounterCount> baselines;
std::atomic<int> open_connections;
std::atomic<bool> is_accepting;

uint64_t Sum(size_t index) {
  uint64_t sum = 0;
  for (const Counters& counters : all_counters) sum += counters.Get(index);
  return sum;
}

// A reply in the making. A figure that the host and the engine both give is their sum.
class Report {
 public:
  template <typename Value>
  void operator()(std::string_view name, const Value& value) {
    lines_.emplace_back(name, fmt::to_string(value));
    own_count_ = lines_.size();
  }

  void AddEngines(std::string_view name, std::string_view value) {
    const auto own_end = lines_.begin() + static_cast<ptrdiff_t>(own_count_);
    const auto own =
        std::find_if(lines_.begin(), own_end, [&](auto& line) { return line.first == name; });
    if (own != own_end) {
      own->second =
          fmt::to_string(ParseInteger(own->second).value_or(0) + ParseInteger(value).value_or(0));
      return;
    }
    // Only the engine knows the cache's size, and tools look for it under memcached's name.
    if (own_count_ != 0 && name == "engine_maxbytes") lines_.emplace_back("limit_maxbytes", value);
    lines_.emplace_back(name, value);
  }

  const auto& lines() const { return lines_; }

  bool is_whole = true;

 private:
  std::vector<std::pair<std::string, std::string>> lines_;
  size_t own_count_ = 0;
};

void ShowGeneral(Report& write) {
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
  write("connection_structures", open_connections.load());
  write("accepting_conns", is_accepting ? 1 : 0);
  write("read_buf_bytes", BufferPool::AllHeldBytes());
  if (host.options.tls.enabled) {
    const abi::RelTime loaded = host.tls.load_time();
    write("time_since_server_cert_refresh", host.now - loaded);
  }
  write("threads", host.options.threads);
}

void ShowSettings(Report& write) {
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
  write("flush_enabled", options.flush_enabled ? "yes" : "no");
  write("maxconns_fast", "yes");
  write("idle_timeout", options.idle_timeout_s);
  write("login_timeout", options.login_timeout_s);
  write("read_buf_mem_limit", options.buffer_limit_bytes);
  write("metrics_listen", word(options.metrics_address ? options.metrics_address->ToString() : ""));
  write("slow_command_ms", static_cast<double>(options.slow_command_time.count()) / 1e6);
  write("shutdown_command", "no");
  write("detail_enabled", "no");
  write("auth_enabled_sasl", options.needs_login() ? "yes" : "no");
  write("auth_enabled_ascii", options.needs_login() ? word(options.password_file) : "no");
  write("ssl_enabled", options.tls.enabled ? "yes" : "no");
  if (const TlsOptions& tls = options.tls; tls.enabled) {
    write("ssl_chain_cert", word(tls.chain_file));
    write("ssl_key", word(tls.key_file));
    write("ssl_verify_mode", tls.openssl_verify_mode());
    write("ssl_keyformat", tls.key_is_der ? 2 : 1);
    write("ssl_ciphers", word(tls.ciphers));
    write("ssl_ca_cert", word(tls.authority_file));
    write("ssl_session_cache", tls.resumes_sessions ? "yes" : "no");
    write("ssl_min_version", fmt::format("tlsv1.{}", tls.least_version));
  }
  std::vector<std::string_view> protocols;
  protocols.reserve(options.framings.size());
  for (const Framing framing : options.framings) protocols.push_back(NamesOf(framing).in_flags);
  write("binding_protocol",
        protocols.empty() ? "auto-negotiate" : fmt::to_string(fmt::join(protocols, ",")));
}

thread_local Report* open_report = nullptr;

void AddEngineStat(const char* name, uint16_t name_size, const char* value, uint32_t value_size,
                   abi::Cookie /*cookie*/) {
  try {
    open_report->AddEngines({name, name_size}, {value, value_size});
  } catch (const std::bad_alloc&) {
    open_report->is_whole = false;
  }
}

abi::Result Gather(std::string_view group, abi::Cookie cookie, Report& report) {
  abi::Result result = abi::Result::kSuccess;
  if (group.empty()) ShowGeneral(report);
  if (group == "settings") ShowSettings(report);
  if (group == "conns") {
    ShowConnections([&](std::string_view name, std::string_view value) { report(name, value); });
  } else {
    abi::Engine* engine = TheHost().engine;
    const std::string terminated(group);
    open_report = &report;
    result = engine->get_stats(engine, cookie, group.empty() ? nullptr : terminated.c_str(),
                               static_cast<int>(group.size()), AddEngineStat);
    open_report = nullptr;
  }
  if (group == "settings" && result == abi::Result::kNoKey) result = abi::Result::kSuccess;
  return report.is_whole ? result : abi::Result::kNoMemory;
}

}  // namespace

Counters& Counters::New() { return all_counters.emplace_back(); }

std::atomic<int>& OpenConnections() { return open_connections; }

std::atomic<bool>& IsAccepting() { return is_accepting; }

abi::Result ShowStats(std::string_view group, abi::Cookie cookie, abi::AddStat add) {
  Report report;
  const abi::Result result = Gather(group, cookie, report);
  if (result != abi::Result::kSuccess) return result;
  for (const auto& [name, value] : report.lines())
    add(name.data(), name.size(), value.data(), value.size(), cookie);
  return result;
}

void VisitStats(std::string_view group,
                FunctionRef<void(std::string_view, std::string_view)> visit) {
  Report report;
  if (Gather(group, nullptr, report) == abi::Result::kNoMemory) throw std::bad_alloc();
  for (const auto& [name, value] : report.lines()) visit(name, value);
}

void ResetStats(abi::Cookie cookie) {
  for (size_t i = 0; i < kCounterCount; ++i) baselines[i] = Sum(i);
  TheHost().engine->reset_stats(TheHost().engine, cookie);
}

}  // namespace memlink::host
