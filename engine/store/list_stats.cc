// The figures that `stat` gives.
#include "engine/store/list_stats.h"

#include "wire/list_options.h"

namespace memlink {
namespace {

void ShowUsage(const Usage& usage, StatWriter write) {
  WriteNumber(write, "count", usage.visible + usage.tagged);
  WriteNumber(write, "visible", usage.visible);
  WriteNumber(write, "tagged", usage.tagged);
  WriteNumber(write, "all_block", usage.blocks);
  WriteNumber(write, "all_data", usage.slots);
  WriteNumber(write, "all_mem", usage.allocated_bytes);
  WriteNumber(write, "used_mem", usage.used_bytes);
}

// A clock that is behind the last write will be followed at the next.
uint64_t NowOf(const Entry& queue, const LifetimeClock& clock) {
  return std::max(clock.UnixMilliseconds(), queue.queue_state()->last_write_ms);
}

std::optional<uint64_t> CountDueJobs(const Entry& queue, uint64_t now_ms) {
  if (!queue.is_cold) return queue.list.CountDue(now_ms);
  if (now_ms >= queue.queue_state()->last_due_ms) return queue.cold_state().figures.visible;
  return now_ms < queue.queue_state()->first_due_ms ? std::optional(0) : std::nullopt;
}

}  // namespace

bool StatNeedsLoad(const Entry& entry, const LifetimeClock& clock) {
  // With a margin, as the figures are taken a moment later.
  constexpr uint64_t kMarginMs = 1000;
  const QueueState* queue = entry.queue_state();
  if (queue == nullptr || !entry.is_cold || queue->first_due_ms == queue->last_due_ms) return false;
  const uint64_t now_ms = NowOf(entry, clock);
  return now_ms + kMarginMs >= queue->first_due_ms && now_ms < queue->last_due_ms;
}

void ShowList(const Entry& entry, const LifetimeClock& clock, const Waiters& waiters,
              StatWriter write) {
  const ListOptions& options = entry.list.schema().options();
  ShowUsage(Catalog::UsageOf(entry), write);
  WriteNumber(write, "valuelen", options.valuelen);
  write("maskformat", FormatMaskFormat(options));
  WriteNumber(write, "unique", options.unique);
  WriteNumber(write, "sorted", options.sorted);
  WriteNumber(write, "max", options.max);
  write("drop", NameOf(options.drop));
  WriteNumber(write, "expires", clock.ToUnixTime(entry.expires));
  WriteNumber(write, "indexed", entry.list.sequence().has_index());
  write("order", FormatOrder(options));
  WriteNumber(write, "max_age", options.max_age_ms);
  WriteNumber(write, "queue", options.queue);
  WriteNumber(write, "attempts", options.attempts);
  if (options.queue) ShowJobs(entry, clock, waiters, write);
}

void ShowJobs(const Entry& queue, const LifetimeClock& clock, const Waiters& waiters,
              StatWriter write) {
  const uint64_t now_ms = NowOf(queue, clock);
  const Usage jobs = Catalog::UsageOf(queue);
  if (const std::optional<uint64_t> due = CountDueJobs(queue, now_ms)) {
    WriteNumber(write, "due", *due);
    WriteNumber(write, "not_due", jobs.visible - *due);
  }
  WriteNumber(write, "dead", jobs.tagged);
  WriteNumber(write, "waiting", waiters.CountOf(queue.key()));
  const uint64_t first_due_ms = queue.is_cold && jobs.visible != 0
                                    ? queue.queue_state()->first_due_ms
                                    : queue.list.FirstDueTime().value_or(now_ms);
  WriteNumber(write, "oldest_due_ms", now_ms - std::min(now_ms, first_due_ms));
}

void ShowAllLists(const Catalog& catalog, StatWriter write) {
  ShowUsage(catalog.total_usage(), write);
  WriteNumber(write, "lists", catalog.list_count());
}

}  // namespace memlink
