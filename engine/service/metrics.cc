// The engine's statistics as metrics for Prometheus.
#include "engine/service/metrics.h"

#include <algorithm>

#include "base/metrics_page.h"

namespace memlink {
namespace {

constexpr Metric kSettingMetrics[] = {
    {"list_memory_max", "list_memory_limit_bytes", "The setting list_memory_max, if there is one."},
    {"cold_size_max", "cold_limit_bytes", "The setting cold_size_max, if there is one."},
    {"sync_replicas", "slaves_required", "The setting sync_replicas."},
};

constexpr Metric kListMetrics[] = {
    {"lists", "lists", "Lists."},
    {"visible", "list_elements", "Elements of all lists.", R"(state="visible")"},
    {"tagged", "list_elements", "", R"(state="tagged")"},
    {"list_memory", "list_memory_bytes", "Memory that lists take."},
    {"index_memory", "list_index_bytes", "The part of the lists' memory that value indexes take."},
    {"indexes_given_up", "list_indexes_given_up_total", "Value indexes dropped to make room."},
    {"container_memory", "container_memory_bytes", "Memory in use in the container, or 0."},
    {"container_memory_max", "container_memory_limit_bytes", "The container's limit; 0 is none."},
    {"compactions", "list_compactions_total", "Compactions of lists."},
    {"expired_lists", "lists_expired_total", "Lists removed as their lifetime had passed."},
    {"aged_elements", "list_elements_aged_total", "Elements removed as they were over max_age."},
    {"noreply_failures", "list_noreply_failures_total", "List writes with noreply that failed."},
};

// Without cold_dir, the engine has none of these statistics.
constexpr Metric kColdMetrics[] = {
    {"hot_bytes", "hot_bytes", "Memory that the lists and durable items which are not cold take."},
    {"cold_lists", "cold_keys", "Keys whose data is only in the cold store.", R"(kind="lists")"},
    {"cold_items", "cold_keys", "", R"(kind="items")"},
    {"cold_bytes", "cold_bytes", "Data in the cold store, before compression."},
    {"cold_file_bytes", "cold_file_bytes", "The size of the cold store's files."},
    {"cold_store_memory", "cold_store_memory_bytes", "The cold store's buffers and cache."},
    {"list_key_memory", "list_key_memory_bytes", "Memory that the keys of lists take."},
    {"cold_writes", "cold_writes_total", "Lists and items written to the cold store."},
    {"cold_loads", "cold_loads_total", "Lists and items loaded from the cold store."},
    {"cold_load_us", "cold_load_seconds_total", "The time that those loads took."},
    {"cold_read_errors", "cold_errors_total", "Faults of the cold store.", R"(kind="read")"},
    {"cold_write_errors", "cold_errors_total", "", R"(kind="write")"},
    {"cold_failing", "cold_error", "1 while the cold store is full, failing or damaged."},
};

constexpr Metric kListCommandMetrics[] = {
    {"list_reads", "list_commands_total", "Well-formed list commands.", R"(kind="read")"},
    {"list_writes", "list_commands_total", "", R"(kind="write")"},
};

constexpr Metric kPersistMetrics[] = {
    {"log_line", "log_line", "The line number that the next write will get."},
    {"log_synced_line", "log_synced_line", "Every write before this line is on disk."},
    {"log_syncs", "log_syncs_total", "Syncs of the log."},
    {"log_bytes", "log_bytes", "Bytes of log that a restart would replay."},
    {"disk_failing", "disk_error", "1 while writes are refused because of the disk."},
    {"disk_failures", "disk_failures_total", "Faults of the disk or the data folder."},
    {"dump_running", "dump_running", "1 while a dump is being written."},
    {"dumps", "dumps_total", "Dumps written."},
    {"dump_failures", "dump_failures_total", "Dumps that failed."},
    {"dump_failing", "last_dump_failed", "1 if the last attempt to dump failed."},
    {"last_dump_time", "last_dump_timestamp_seconds", "The Unix time of the last dump, or 0."},
    {"last_dump_bytes", "last_dump_bytes", "The size of the last dump."},
    {"last_dump_ms", "last_dump_duration_seconds", "How long the last dump took."},
    {"durable_items", "durable_items", "Durable key-value items."},
};

constexpr Metric kSyncMetrics[] = {
    {"is_master", "master", "1 on a master, 0 on a slave."},
    {"slaves", "slaves", "Slaves that follow this server's log."},
    {"waiting_writes", "waiting_writes", "Writes that wait for slaves."},
    {"unconfirmed_writes", "unconfirmed_writes_total",
     "Writes that slaves did not confirm in time."},
    {"refused_writes", "refused_writes_total", "Writes refused for lack of slaves."},
    {"refused_peers", "sync_refused_peers_total", "Peers that failed the sync port's handshake."},
    {"link_up", "link_up", "On a slave, 1 while it follows its master's log."},
    {"link_lag", "link_lag_records", "On a slave, the writes that it knows it lacks."},
    {"unapplied_records", "unapplied_records", "Writes that a slave has logged and not applied."},
    {"master_silent_ms", "link_silent_seconds", "On a slave, the time since its master was heard."},
    {"link_failures", "link_failures_total", "Failures of the link to the master."},
    {"full_transfers", "link_full_transfers_total", "Dumps loaded from the master."},
};

// Without cluster=on, the engine has none of these statistics.
constexpr Metric kClusterMetrics[] = {
    {"table_version", "cluster_table_version", "The version of this server's table, or 0."},
    {"buckets", "cluster_buckets", "Buckets of this server's shard."},
    {"lease_ms", "cluster_lease_seconds", "How much longer this server may write."},
    {"paused_ms", "cluster_paused_seconds", "How long moving buckets have been paused, or 0."},
    {"moved_replies", "cluster_moved_replies_total", "Requests refused with MOVED."},
    {"no_lease_replies", "cluster_no_lease_replies_total", "Requests refused with NO_LEASE."},
};

// Each has a series for every slave.
constexpr Metric kSlaveMetrics[] = {
    {"lag_records", "slave_lag_records", "Writes that a slave has yet to log."},
    {"lag_bytes", "slave_lag_bytes", "Bytes of log and dump that a slave has yet to take."},
    {"lag_ms", "slave_lag_seconds", "The age of the oldest write that a slave has yet to log."},
    {"silent_ms", "slave_silent_seconds", "The time since a slave was heard."},
};

constexpr Metric kAllQueuesMetrics[] = {
    {"queues", "queues", "Job queues."},
    {"waiting_clients", "waiting_clients", "Clients that wait in claim or pop."},
};

// Each has a series for every queue that `stats queues` shows.
constexpr Metric kQueueMetrics[] = {
    {"due", "queue_jobs", "A queue's jobs.", R"(,state="due")"},
    {"not_due", "queue_jobs", "", R"(,state="not_due")"},
    {"dead", "queue_jobs", "", R"(,state="dead")"},
    {"waiting", "queue_waiting_clients", "Clients that wait for a queue."},
    {"oldest_due_ms", "queue_oldest_due_seconds", "How long a queue's first job has been due."},
};

// Each has a series for every namespace that `stats namespaces` shows.
constexpr Metric kNamespaceMetrics[] = {
    {"lists", "namespace_keys", "A namespace's keys.", R"(,kind="lists")"},
    {"items", "namespace_keys", "", R"(,kind="items")"},
    {"list_memory", "namespace_memory_bytes", "Memory that a namespace takes.", R"(,kind="lists")"},
    {"item_memory", "namespace_memory_bytes", "", R"(,kind="items")"},
    {"list_memory_max", "namespace_limit_bytes", "A namespace's quotas.", R"(,kind="lists")"},
    {"cache_size", "namespace_limit_bytes", "", R"(,kind="items")"},
    {"requests", "namespace_requests_total", "Requests for a namespace's keys."},
    {"hits", "namespace_gets_total", "A namespace's items asked for.", R"(,result="hit")"},
    {"misses", "namespace_gets_total", "", R"(,result="miss")"},
    {"evictions", "namespace_evictions_total", "A namespace's live items removed to make room."},
    {"denied", "namespace_refusals_total", "Requests refused.", R"(,reason="denied")"},
    {"no_memory", "namespace_refusals_total", "", R"(,reason="no_memory")"},
};

// Different texts stay different: a byte that is not plain ASCII shows as \xNN.
std::string LabelValueOf(std::string_view text) {
  std::string value;
  for (const char byte : text) {
    const bool is_plain = byte >= ' ' && byte <= '~' && byte != '"' && byte != '\\';
    value +=
        is_plain ? std::string(1, byte) : fmt::format(R"(\\x{:02x})", static_cast<uint8_t>(byte));
  }
  return value;
}

// For figures such as slave_0_addr and slave_0_lag_ms. The one that ends in `id` gives the label.
void AddForEach(MetricsPage& page, std::span<const Metric> metrics, const Figures& figures,
                std::string_view stem, std::string_view id) {
  for (const Metric& metric : metrics) {
    if (!metric.help.empty()) page.Open(fmt::format("memlink_{}", metric.name), metric.help);
    for (int i = 0;; ++i) {
      const auto found = figures.find(fmt::format("{}_{}_{}", stem, i, id));
      if (found == figures.end()) break;
      page.AddFigure(figures, fmt::format("{}_{}_{}", stem, i, metric.statistic),
                     fmt::format("{}=\"{}\"{}", stem, LabelValueOf(found->second), metric.labels));
    }
  }
}

// Makes a figure that is 1 or 0 of one that is a word, if the engine has that.
void AddFlag(Figures& figures, const char* flag, std::string_view statistic,
             std::initializer_list<std::string_view> words, bool value_for_those) {
  const auto found = figures.find(statistic);
  if (found == figures.end()) return;
  const bool is_one_of = std::find(words.begin(), words.end(), found->second) != words.end();
  figures[flag] = is_one_of == value_for_those ? "1" : "0";
}

void AddReplication(MetricsPage& page, Figures sync) {
  AddFlag(sync, "is_master", "role", {"master"}, true);
  if (const std::optional<uint64_t> master_line = NumberOf(sync, "master_line")) {
    AddFlag(sync, "link_up", "link", {"up"}, true);
    sync["link_lag"] =
        fmt::to_string(*master_line - std::min(*master_line, NumberOf(sync, "line").value_or(0)));
  }
  page.AddAll(kSyncMetrics, sync);
  AddForEach(page, kSlaveMetrics, sync, "slave", "addr");
}

}  // namespace

std::string FormatEngineMetrics(StatSource source) {
  const auto figures_of = [&](std::string_view group) {
    Figures figures;
    source(group,
           [&](std::string_view name, std::string_view value) { figures.emplace(name, value); });
    return figures;
  };
  MetricsPage page;
  page.AddAll(kSettingMetrics, figures_of("settings"));
  Figures lists = figures_of("lists");
  page.AddAll(kListMetrics, lists);
  AddFlag(lists, "cold_failing", "cold_error", {"none"}, false);
  page.AddAll(kColdMetrics, lists);
  page.AddAll(kListCommandMetrics, figures_of(""));
  const Figures queues = figures_of("queues");
  page.AddAll(kAllQueuesMetrics, queues);
  AddForEach(page, kQueueMetrics, queues, "queue", "key");
  AddForEach(page, kNamespaceMetrics, figures_of("namespaces"), "namespace", "prefix");
  Figures persist = figures_of("persist");
  AddFlag(persist, "disk_failing", "disk_error", {"none"}, false);
  AddFlag(persist, "dump_failing", "last_dump_result", {"none", "ok"}, false);
  page.AddAll(kPersistMetrics, persist);
  AddReplication(page, figures_of("sync"));
  page.AddAll(kClusterMetrics, figures_of("cluster"));
  return page.Take();
}

}  // namespace memlink
