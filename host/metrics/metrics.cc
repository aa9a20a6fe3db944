// The host's statistics, and the modules' metrics, in Prometheus's text format.
#include "host/metrics/metrics.h"

#include <fmt/format.h>
#include <unistd.h>

#include <fstream>

#include "base/guarded.h"
#include "base/metrics_page.h"
#include "base/text.h"
#include "host/metrics/latencies.h"
#include "host/metrics/stats.h"
#include "host/process/host.h"

namespace memlink::host {
namespace {

constexpr Metric kGeneralMetrics[] = {
    {"curr_connections", "connections", "Open connections."},
    {"max_connections", "connections_limit", "The most connections that may be open."},
    {"total_connections", "connections_total", "Connections accepted."},
    {"rejected_connections", "connections_rejected_total", "Connections refused at the limit."},
    {"idle_kicks", "connections_kicked_total", "Connections closed by a limit.",
     R"(reason="idle")"},
    {"login_kicks", "connections_kicked_total", "", R"(reason="login")"},
    {"read_buf_oom", "connections_kicked_total", "", R"(reason="buffers")"},
    {"read_buf_bytes", "buffer_bytes", "Memory held for half-sent requests and unread replies."},
    {"bytes_read", "read_bytes_total", "Bytes received from clients."},
    {"bytes_written", "written_bytes_total", "Bytes sent to clients."},
    {"auth_cmds", "logins_total", "Attempts to log in."},
    {"auth_errors", "login_failures_total", "Attempts to log in that failed."},
    {"ssl_handshake_errors", "tls_handshake_failures_total", "TLS handshakes that failed."},
    {"slow_requests", "slow_commands_total", "Commands that took slow_command_ms or longer."},
    {"get_hits", "cache_gets_total", "Keys asked for.", R"(result="hit")"},
    {"get_misses", "cache_gets_total", "", R"(result="miss")"},
    {"cmd_set", "cache_sets_total", "Requests to store an item."},
    {"evictions", "cache_evictions_total", "Live items removed to make room."},
    {"store_no_memory", "cache_out_of_memory_total", "Items refused for lack of room."},
    {"curr_items", "cache_items", "Key-value items."},
    {"bytes", "cache_bytes", "Memory that items take."},
    {"limit_maxbytes", "cache_limit_bytes", "The most memory that items may take."},
};

constexpr Metric kSettingMetrics[] = {
    {"read_buf_mem_limit", "buffer_limit_bytes", "The option read_buf_mem_limit; 0 is none."},
};

Figures FiguresOf(std::string_view group) {
  Figures figures;
  VisitStats(group,
             [&](std::string_view name, std::string_view value) { figures.emplace(name, value); });
  return figures;
}

void AddProcess(MetricsPage& page, Figures& general) {
  page.Open("memlink_build_info", "The version of memlinkd.");
  page.Add("version=\"" PACKAGE_VERSION "\"", 1);
  page.Open("process_start_time_seconds", "The Unix time at which the server started.");
  page.Add("", TheHost().started + kFirstHostTime);
  page.Open("process_cpu_seconds_total", "Processor time used.");
  page.Add("", ParseReal(general["rusage_user"]).value_or(0) +
                   ParseReal(general["rusage_system"]).value_or(0));
  uint64_t pages = 0;
  uint64_t resident_pages = 0;
  if (!(std::ifstream("/proc/self/statm") >> pages >> resident_pages)) return;
  page.Open("process_resident_memory_bytes", "Memory in use.");
  page.Add("", resident_pages * sysconf(_SC_PAGESIZE));
}

// A module's callback is C, so nothing may be thrown through it.
std::string ModuleMetrics(const std::string& user) {
  struct Page {
    std::string text;
    bool failed = false;
  } page;
  const abi::MetricsPage event = {&page,
                                  [](void* self, const char* text, size_t size) {
                                    Page& target = *static_cast<Page*>(self);
                                    const auto append = [&] {
                                      target.text.append(text, size);
                                      return Status();
                                    };
                                    if (text == nullptr || !Guarded(append).ok())
                                      target.failed = true;
                                  },
                                  user.c_str()};
  Announce(abi::Event::kMetricsPage, nullptr, &event);
  if (page.failed) throw std::bad_alloc();
  return std::move(page.text);
}

void AddLatencies(MetricsPage& page) {
  page.Open("memlink_command_duration_seconds",
            "The time from taking up a request until its reply is ready.", "histogram");
  for (const auto& [key, histogram] : Latencies::SumAll()) {
    const std::string labels =
        fmt::format(R"(protocol="{}",command="{}")", NamesOf(key.first).in_metrics, key.second);
    uint64_t count = 0;
    for (size_t i = 0; i < histogram.counts.size(); ++i) {
      const std::string bound =
          i < Latencies::kBoundsUs.size()
              ? fmt::to_string(static_cast<double>(Latencies::kBoundsUs[i]) / 1e6)
              : "+Inf";
      page.Add(fmt::format("{},le=\"{}\"", labels, bound), count += histogram.counts[i], "_bucket");
    }
    page.Add(labels, static_cast<double>(histogram.sum_ns) / 1e9, "_sum");
    page.Add(labels, count, "_count");
  }
}

}  // namespace

std::string FormatMetrics(const std::string& user) {
  MetricsPage page;
  Figures general = FiguresOf("");
  AddProcess(page, general);
  page.AddAll(kGeneralMetrics, general);
  page.AddAll(kSettingMetrics, FiguresOf("settings"));
  page.AddText(ModuleMetrics(user));
  AddLatencies(page);
  return page.Take();
}

}  // namespace memlink::host
