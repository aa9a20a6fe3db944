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

}  // namespace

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
  // A clock that is behind the last write will be followed at the next.
  const uint64_t now_ms = std::max(clock.UnixMilliseconds(), queue.queue_state()->last_write_ms);
  const Sequence& jobs = queue.list.sequence();
  const uint64_t due = queue.list.CountDue(now_ms);
  WriteNumber(write, "due", due);
  WriteNumber(write, "not_due", jobs.visible() - due);
  WriteNumber(write, "dead", jobs.size() - jobs.visible());
  WriteNumber(write, "waiting", waiters.CountOf(queue.key()));
  WriteNumber(write, "oldest_due_ms",
              now_ms - std::min(now_ms, queue.list.FirstDueTime().value_or(now_ms)));
}

void ShowAllLists(const Catalog& catalog, StatWriter write) {
  ShowUsage(catalog.total_usage(), write);
  WriteNumber(write, "lists", catalog.list_count());
}

}  // namespace memlink
