// Works out rates, and lays out the report of `memlink top`.
#include "tools/cli/top_report.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <map>

#include "base/text.h"
#include "client/cpp/call.h"
#include "tools/cli/output.h"

namespace memlink::cli {
namespace {

using client::Fields;

// Each is a second's worth, and nothing if it is not known.
struct Rates {
  std::optional<double> list_reads, list_writes, logged_writes, gets, hits, sets, evictions,
      bytes_in, bytes_out, cpu;
};

using NamedRates = std::vector<std::pair<const char*, std::optional<double>>>;

struct SlaveLag {
  std::string address;
  std::string state;
  uint64_t records, bytes, ms;
};

uint64_t NumberIn(const Fields& fields, std::string_view name) {
  return fields.Number(name).value_or(0);
}

std::string NumberOr(const Fields& fields, std::string_view name, const char* unknown) {
  const std::optional<uint64_t> number = fields.Number(name);
  return number ? fmt::to_string(*number) : unknown;
}

// Nothing unless the samples are two, and of one run of the server.
std::optional<double> SecondsBetween(const Sample& before, const Sample& now) {
  const double seconds = std::chrono::duration<double>(now.time - before.time).count();
  if (seconds <= 0 || before.general.Text("pid") != now.general.Text("pid") ||
      NumberIn(now.general, "uptime") < NumberIn(before.general, "uptime")) {
    return std::nullopt;
  }
  return seconds;
}

std::optional<double> RateOf(std::string_view name, const Fields& before, const Fields& now,
                             std::optional<double> seconds) {
  const std::optional<double> from = ParseReal(before.Text(name));
  const std::optional<double> to = ParseReal(now.Text(name));
  // `stats reset` sets counters back.
  if (!seconds || !from || !to || *to < *from) return std::nullopt;
  return (*to - *from) / *seconds;
}

Rates RatesBetween(const Sample& before, const Sample& now) {
  const std::optional<double> seconds = SecondsBetween(before, now);
  const auto rate = [&](std::string_view name, Fields Sample::*group = &Sample::general) {
    return RateOf(name, before.*group, now.*group, seconds);
  };
  const std::optional<double> user = rate("rusage_user");
  const std::optional<double> system = rate("rusage_system");
  return {rate("list_reads"),
          rate("list_writes"),
          rate("log_line", &Sample::persist),
          rate("cmd_get"),
          rate("get_hits"),
          rate("cmd_set"),
          rate("evictions"),
          rate("bytes_read"),
          rate("bytes_written"),
          user && system ? std::optional(*user + *system) : std::nullopt};
}

std::vector<SlaveLag> SlavesIn(const Fields& sync) {
  std::vector<SlaveLag> slaves;
  while (true) {
    const std::string stem = fmt::format("slave_{}_", slaves.size());
    if (sync.Text(stem + "addr").empty()) return slaves;
    slaves.push_back({sync.Text(stem + "addr"), sync.Text(stem + "state"),
                      NumberIn(sync, stem + "lag_records"), NumberIn(sync, stem + "lag_bytes"),
                      NumberIn(sync, stem + "lag_ms")});
  }
}

// Splits figures such as queue_0_key and queue_0_due by their number, and drops the stem and the
// number from their names. Each group starts with the figure `first`.
std::vector<Fields> GroupsIn(const Fields& all, std::string_view stem, std::string_view first) {
  std::vector<Fields> groups;
  for (const auto& [name, value] : all.pairs) {
    if (!name.starts_with(stem)) continue;
    const std::string figure = name.substr(name.find('_', stem.size()) + 1);
    if (figure == first || groups.empty()) groups.emplace_back();
    groups.back().pairs.emplace_back(figure, value);
  }
  return groups;
}

// The names of its figures and its rates are as in `stats namespaces`.
struct NamespaceReport {
  Fields figures;
  NamedRates rates;
};

// The largest first.
std::vector<NamespaceReport> NamespacesBetween(const Sample& before, const Sample& now) {
  std::map<std::string, Fields> earlier;
  for (Fields& figures : GroupsIn(before.namespaces, "namespace_", "prefix")) {
    const std::string prefix = figures.Text("prefix");
    earlier[prefix] = std::move(figures);
  }
  const std::optional<double> seconds = SecondsBetween(before, now);
  std::vector<NamespaceReport> reports;
  for (const Fields& figures : GroupsIn(now.namespaces, "namespace_", "prefix")) {
    NamespaceReport& report = reports.emplace_back(NamespaceReport{figures, {}});
    for (const char* name : {"requests", "hits", "misses", "evictions", "denied", "no_memory"})
      report.rates.emplace_back(name,
                                RateOf(name, earlier[figures.Text("prefix")], figures, seconds));
  }
  std::ranges::stable_sort(reports, std::greater(), [](const NamespaceReport& report) {
    return NumberIn(report.figures, "list_memory") + NumberIn(report.figures, "item_memory");
  });
  return reports;
}

// Those with the longest delay first. The names of their figures are as in `stat`.
std::vector<Fields> QueuesIn(const Fields& all) {
  std::vector<Fields> queues = GroupsIn(all, "queue_", "key");
  std::ranges::stable_sort(queues, std::greater(),
                           [](const Fields& queue) { return NumberIn(queue, "oldest_due_ms"); });
  return queues;
}

// As far as a slave knows: while its link is down, its master may be further on.
uint64_t RecordsBehind(const Fields& sync) {
  const uint64_t line = NumberIn(sync, "line");
  return std::max(NumberIn(sync, "master_line"), line) - line;
}

std::string InBytes(double bytes) {
  if (bytes < 1024) return fmt::format("{:.0f} B", bytes);
  size_t unit = 0;
  for (bytes /= 1024; bytes >= 1024 && unit < 3; ++unit) bytes /= 1024;
  return fmt::format("{:.1f} {}iB", bytes, "KMGT"[unit]);
}

std::string BytesIn(const Fields& fields, std::string_view name) {
  return InBytes(static_cast<double>(NumberIn(fields, name)));
}

std::string InTime(uint64_t seconds) {
  if (seconds < 60) return fmt::format("{}s", seconds);
  if (seconds < 3600) return fmt::format("{}m {}s", seconds / 60, seconds % 60);
  if (seconds < 86400) return fmt::format("{}h {}m", seconds / 3600, seconds / 60 % 60);
  return fmt::format("{}d {}h", seconds / 86400, seconds / 3600 % 24);
}

std::string Rounded(std::optional<double> rate, double scale = 1) {
  return rate ? fmt::format("{:.0f}", *rate * scale) : "-";
}

std::string DescribeDumps(const Sample& now) {
  const Fields& persist = now.persist;
  std::string text = NumberIn(persist, "dump_running") != 0 ? "running; " : "idle; ";
  const uint64_t made = NumberIn(persist, "last_dump_time");
  if (made == 0) return text + "none yet";
  return text + fmt::format("the last {} ago, {} in {} ms",
                            InTime(std::max(NumberIn(now.general, "time"), made) - made),
                            BytesIn(persist, "last_dump_bytes"), NumberIn(persist, "last_dump_ms"));
}

bool HasCold(const Sample& now) { return !now.general.Text("cold_error").empty(); }

NamedRates ColdRatesBetween(const Sample& before, const Sample& now) {
  NamedRates rates;
  for (const char* name : {"cold_loads", "cold_load_us", "cold_writes"})
    rates.emplace_back(name,
                       RateOf(name, before.general, now.general, SecondsBetween(before, now)));
  return rates;
}

void AddCold(const Sample& before, const Sample& now, Table& table) {
  const Fields& general = now.general;
  const NamedRates rates = ColdRatesBetween(before, now);
  const std::optional<double> loads = rates[0].second;
  table.push_back(
      {"Cold", fmt::format("{} lists and {} items in {}, {} on disk; {} hot",
                           NumberIn(general, "cold_lists"), NumberIn(general, "cold_items"),
                           BytesIn(general, "cold_bytes"), BytesIn(general, "cold_file_bytes"),
                           BytesIn(general, "hot_bytes"))});
  table.push_back(
      {"", fmt::format(
               "{} loads/s of {} us each, {} writes/s, {} errors", Rounded(loads),
               loads > 0 ? Rounded(rates[1].second, 1 / *loads) : "-", Rounded(rates[2].second),
               NumberIn(general, "cold_read_errors") + NumberIn(general, "cold_write_errors"))});
  if (general.Text("cold_error") != "none")
    table.push_back({"Cold error", general.Text("cold_error")});
}

void AddQueues(const Fields& all, Table& table) {
  constexpr size_t kShownQueues = 8;
  std::vector<Fields> queues = QueuesIn(all);
  queues.resize(std::min(queues.size(), kShownQueues));
  for (const Fields& queue : queues) {
    table.push_back(
        {"Queue", fmt::format("{}: {} due, the oldest for {}; {} not due, {} dead, {} waiting",
                              Shown(queue.Text("key")), NumberOr(queue, "due", "some"),
                              InTime(NumberIn(queue, "oldest_due_ms") / 1000),
                              NumberOr(queue, "not_due", "some"), NumberIn(queue, "dead"),
                              NumberIn(queue, "waiting"))});
  }
  if (const uint64_t count = NumberIn(all, "queues"); count > queues.size())
    table.push_back({"", fmt::format("and {} more queues", count - queues.size())});
}

void AddNamespace(const NamespaceReport& report, Table& table) {
  const Fields& figures = report.figures;
  const auto use = [&](std::string_view kind, std::string_view memory, std::string_view quota) {
    return fmt::format("{} {} in {}{}", NumberIn(figures, kind), kind, BytesIn(figures, memory),
                       figures.Number(quota) ? " of " + BytesIn(figures, quota) : "");
  };
  table.push_back({"Namespace", fmt::format("{} has {}, {}", Shown(figures.Text("prefix")),
                                            use("lists", "list_memory", "list_memory_max"),
                                            use("items", "item_memory", "cache_size"))});
  std::vector<std::string> rates;
  rates.reserve(report.rates.size());
  for (const auto& [name, rate] : report.rates)
    rates.push_back(fmt::format("{} {}/s", Rounded(rate), name));
  table.push_back({"", fmt::to_string(fmt::join(rates, ", "))});
}

std::string JsonOfRates(const NamedRates& rates) {
  std::vector<std::string> parts;
  parts.reserve(rates.size());
  for (const auto& [name, rate] : rates)
    parts.push_back(fmt::format("\"{}\":{}", name, rate ? fmt::format("{:.3f}", *rate) : "null"));
  return fmt::format("{{{}}}", fmt::join(parts, ","));
}

// A quota that is not set is null.
std::string JsonOfNamespace(const NamespaceReport& report) {
  std::string json = R"({"prefix":)" + JsonText(report.figures.Text("prefix"));
  for (const char* name :
       {"lists", "list_memory", "list_memory_max", "items", "item_memory", "cache_size"}) {
    json += fmt::format(R"(,"{}":{})", name, NumberOr(report.figures, name, "null"));
  }
  return json + fmt::format(R"(,"per_second":{}}})", JsonOfRates(report.rates));
}

void AddReplication(const Fields& sync, Table& table) {
  if (sync.Text("role") == "slave") {
    table.push_back(
        {"Master",
         fmt::format("{} {}, lag {} records, heard {} ms ago", sync.Text("master_addr"),
                     sync.Text("link"), RecordsBehind(sync), NumberIn(sync, "master_silent_ms"))});
    if (sync.Text("link") != "up") table.push_back({"Link error", sync.Text("link_error")});
  }
  const std::vector<SlaveLag> slaves = SlavesIn(sync);
  if (slaves.empty()) table.push_back({"Slaves", "none"});
  for (const SlaveLag& slave : slaves) {
    table.push_back(
        {"Slave", fmt::format("{} {}, lag {} records, {}, {} ms", slave.address, slave.state,
                              slave.records, InBytes(static_cast<double>(slave.bytes)), slave.ms)});
  }
}

}  // namespace

client::Result<Sample> TakeSample(client::Client& client) {
  client::Pipeline pipeline;
  const auto general = pipeline.Stats();
  const auto persist = pipeline.Stats("persist");
  const auto sync = pipeline.Stats("sync");
  MEMLINK_CLIENT_TRY(client.Run(pipeline));
  const auto time = std::chrono::steady_clock::now();
  const auto group_if_any = [&](std::string_view count, std::string_view group) {
    return NumberIn(general.result().value(), count) != 0 ? client.Stats(group)
                                                          : client::Result<Fields>(Fields());
  };
  const client::Result<Fields> queues = group_if_any("list_queues", "queues");
  MEMLINK_CLIENT_TRY(queues);
  const client::Result<Fields> namespaces = group_if_any("namespaces", "namespaces");
  MEMLINK_CLIENT_TRY(namespaces);
  return Sample{
      time,           general.result().value(), persist.result().value(), sync.result().value(),
      queues.value(), namespaces.value()};
}

std::string FormatReport(std::string_view address, const Sample& before, const Sample& now) {
  const Rates rates = RatesBetween(before, now);
  const Fields& general = now.general;
  const auto traffic = [](std::optional<double> rate) { return rate ? InBytes(*rate) : "-"; };
  Table table = {
      {"Server", fmt::format("{}, {}, up {}, CPU {}%", address, now.sync.Text("role"),
                             InTime(NumberIn(general, "uptime")), Rounded(rates.cpu, 100))},
      {"Network",
       fmt::format("{} connections, {}/s in, {}/s out", NumberIn(general, "curr_connections"),
                   traffic(rates.bytes_in), traffic(rates.bytes_out))},
      {"Lists", fmt::format("{} with {} elements in {}", NumberIn(general, "lists"),
                            NumberIn(general, "list_elements"), BytesIn(general, "list_memory"))},
      {"", fmt::format("{} reads/s, {} writes/s", Rounded(rates.list_reads),
                       Rounded(rates.list_writes))},
      {"Items", fmt::format("{} in {} of {}", NumberIn(general, "curr_items"),
                            BytesIn(general, "bytes"), BytesIn(general, "limit_maxbytes"))},
      {"", fmt::format("{} gets/s, {} hits/s, {} sets/s, {} evictions/s", Rounded(rates.gets),
                       Rounded(rates.hits), Rounded(rates.sets), Rounded(rates.evictions))},
      {"Log",
       fmt::format("{} writes/s, line {}, {} since the last dump", Rounded(rates.logged_writes),
                   NumberIn(now.persist, "log_line"), BytesIn(now.persist, "log_bytes"))},
      {"Dump", DescribeDumps(now)},
  };
  for (const auto& [label, name] :
       {std::pair("Dump error", "last_dump_result"), std::pair("Disk error", "disk_error")}) {
    const std::string text = now.persist.Text(name);
    if (!text.empty() && text != "ok" && text != "none") table.push_back({label, text});
  }
  if (HasCold(now)) AddCold(before, now, table);
  AddReplication(now.sync, table);
  AddQueues(now.queues, table);
  for (const NamespaceReport& report : NamespacesBetween(before, now)) AddNamespace(report, table);
  for (std::vector<std::string>& cells : table) cells[1] = Printable(cells[1]);
  return FormatTable(table);
}

std::string JsonReport(const Sample& before, const Sample& now) {
  std::vector<std::string> members;
  const auto add = [&](std::string_view name, const auto& json) {
    members.push_back(fmt::format("\"{}\":{}", name, json));
  };
  for (const char* name : {"time", "uptime", "curr_connections", "lists", "list_elements",
                           "list_memory", "curr_items", "bytes", "limit_maxbytes"}) {
    add(name, NumberIn(now.general, name));
  }
  const Rates rates = RatesBetween(before, now);
  NamedRates named_rates = {{"list_reads", rates.list_reads},
                            {"list_writes", rates.list_writes},
                            {"logged_writes", rates.logged_writes},
                            {"gets", rates.gets},
                            {"hits", rates.hits},
                            {"sets", rates.sets},
                            {"evictions", rates.evictions},
                            {"bytes_in", rates.bytes_in},
                            {"bytes_out", rates.bytes_out},
                            {"cpu_seconds", rates.cpu}};
  if (HasCold(now)) {
    for (const char* name : {"hot_bytes", "cold_lists", "cold_items", "cold_bytes",
                             "cold_file_bytes", "cold_read_errors", "cold_write_errors"})
      add(name, NumberIn(now.general, name));
    add("cold_error", JsonText(now.general.Text("cold_error")));
    std::ranges::copy(ColdRatesBetween(before, now), std::back_inserter(named_rates));
  }
  add("per_second", JsonOfRates(named_rates));
  for (const char* name : {"log_line", "log_bytes", "dump_running", "last_dump_time"}) {
    add(name, NumberIn(now.persist, name));
  }
  for (const char* name : {"last_dump_result", "disk_error"}) {
    add(name, JsonText(now.persist.Text(name)));
  }
  for (const char* name : {"role", "link"}) add(name, JsonText(now.sync.Text(name)));
  add("lag_records", RecordsBehind(now.sync));
  std::vector<std::string> parts;
  for (const SlaveLag& slave : SlavesIn(now.sync)) {
    parts.push_back(fmt::format(
        R"({{"addr":{},"state":{},"lag_records":{},"lag_bytes":{},"lag_ms":{}}})",
        JsonText(slave.address), JsonText(slave.state), slave.records, slave.bytes, slave.ms));
  }
  add("slaves", fmt::format("[{}]", fmt::join(parts, ",")));
  parts.clear();
  for (const Fields& queue : QueuesIn(now.queues)) {
    parts.push_back(fmt::format(
        R"({{"key":{},"due":{},"not_due":{},"dead":{},"waiting":{},"oldest_due_ms":{}}})",
        JsonText(queue.Text("key")), NumberOr(queue, "due", "null"),
        NumberOr(queue, "not_due", "null"), NumberIn(queue, "dead"), NumberIn(queue, "waiting"),
        NumberIn(queue, "oldest_due_ms")));
  }
  add("queues", fmt::format("[{}]", fmt::join(parts, ",")));
  parts.clear();
  for (const NamespaceReport& report : NamespacesBetween(before, now))
    parts.push_back(JsonOfNamespace(report));
  if (!parts.empty()) add("namespaces", fmt::format("[{}]", fmt::join(parts, ",")));
  return fmt::format("{{{}}}", fmt::join(members, ","));
}

}  // namespace memlink::cli
