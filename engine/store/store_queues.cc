// What the store does for queues alone: keeping them in step with the clock, and showing them all.
#include <fmt/format.h>

#include "engine/store/list_stats.h"
#include "engine/store/store.h"

namespace memlink {
namespace {

constexpr size_t kMaxShownQueues = 1000;

}  // namespace

// The queue goes on as if no time had passed since its last write. The master logs that as a
// `claim` of its own, so a replay or a slave reads no clock.
Status Store::FollowClockBack(Entry& queue, uint64_t now_ms, uint32_t cut, Run& run) {
  if (run.caller.source != Source::kClient) return {};
  const QueueState& state = *queue.queue_state();
  if (now_ms >= state.earliest_now_ms()) return {};
  Command rewind;
  rewind.op = Op::kClaim;
  rewind.key = queue.key();
  rewind.now_ms = now_ms;
  rewind.rewind_ms = state.last_write_ms - now_ms;
  return queue.list.Rewind(rewind.rewind_ms, run.budget,
                           [&] { return LogChange(queue, rewind, Source::kClient, cut); });
}

void Store::ShowQueues(const Viewer& viewer, StatWriter write) {
  WriteNumber(write, "queues", queue_count());
  WriteNumber(write, "waiting_clients", waiters_.size());
  std::vector<std::string> keys = timers_.queues.FirstKeys(kMaxShownQueues);
  std::ranges::sort(keys);
  int shown = 0;
  for (const std::string& key : keys) {
    const Catalog::Ref entry = catalog_.Find(key);
    if (!entry || !Owns(key) || !viewer.MayRead(key)) continue;
    // This runs on a worker, so it leaves out a queue that a long command holds.
    const ListGuard guard(entry->lock, /*exclusive=*/false, ThreadKind::kWorker);
    if (!guard.held() || entry->removed || entry->queue_state() == nullptr) continue;
    const auto write_numbered = [&, stem = fmt::format("queue_{}_", shown++)](
                                    std::string_view name, std::string_view value) {
      write(stem + std::string(name), value);
    };
    write_numbered("key", key);
    ShowJobs(*entry, clock_, waiters_, write_numbered);
  }
}

}  // namespace memlink
