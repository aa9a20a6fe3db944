// Removes the elements that are over their list's `max_age`.
//
// The oldest elements lie at one end. A master logs their removal as a `pop` that takes tagged
// elements too, so a replay or a slave reads no clock.
#include "engine/base/slice.h"
#include "engine/store/store.h"

namespace memlink {
namespace {

constexpr uint64_t kAgedPerSlice = 1024;
constexpr uint64_t kSecondsAfterFailedAging = 5;

bool HasOldestAtTail(const Sequence& sequence) { return sequence.schema().options().order[0] < 0; }

// The first millisecond in which the element that has `older` ones beyond it is too old.
uint64_t EndOfAge(const Sequence& sequence, uint64_t older) {
  const Schema& schema = sequence.schema();
  const bool at_tail = HasOldestAtTail(sequence);
  const Place place = older == 0 ? sequence.Outermost(at_tail)
                                 : sequence.GapAfter(at_tail ? sequence.size() - 1 - older : older);
  return schema.ordering_field(0).NumberIn(sequence.block(place.block).mask(place.index)) +
         schema.options().max_age_ms + 1;
}

// In Unix seconds.
uint32_t NextAging(const Sequence& sequence) {
  if (sequence.size() == 0) return UINT32_MAX;
  return std::min<uint64_t>((EndOfAge(sequence, 0) + 999) / 1000, UINT32_MAX);
}

uint64_t CountAged(const Sequence& sequence, uint64_t now_ms) {
  uint64_t low = 0;
  for (uint64_t high = std::min(sequence.size(), kAgedPerSlice); low < high;) {
    const uint64_t middle = (low + high) / 2;
    if (EndOfAge(sequence, middle) <= now_ms) {
      low = middle + 1;
    } else {
      high = middle;
    }
  }
  return low;
}

}  // namespace

void Store::ScheduleAging(Entry& entry) noexcept {
  const uint32_t time = NextAging(entry.list.sequence());
  if (time < timers_.agings.Get(entry)) timers_.agings.Set(entry, time);
}

Status Store::PostponeAging(std::string_view key) {
  const Catalog::Ref entry = catalog_.Find(key);
  if (!entry) return {};
  const ListGuard guard(entry->lock, /*exclusive=*/true, ThreadKind::kWorker);
  if (!guard.held()) return Status(Code::kBusy);
  if (!entry->removed && entry->aging_time() != nullptr)
    timers_.agings.Set(*entry, clock_.UnixMilliseconds() / 1000 + kSecondsAfterFailedAging);
  return {};
}

Status Store::RemoveAged(std::string_view key) {
  Command pop;
  pop.op = Op::kPop;
  pop.key = key;
  pop.selection = Selection::kAll;
  NoReply sink;
  uint64_t number = 0;
  Run run{pop,
          {sink, number},
          {.thread_kind = ThreadKind::kWorker, .source = Source::kClient, .may_load = true},
          Budget()};
  bool has_waiters = false;
  Status status = WriteList(run, [&](const Catalog::Ref& entry, uint32_t cut) {
    if (entry->aging_time() == nullptr) return Status();
    const Sequence& sequence = entry->list.sequence();
    const uint64_t now_ms = clock_.UnixMilliseconds();
    pop.from_tail = HasOldestAtTail(sequence);
    pop.count = CountAged(sequence, now_ms);
    MEMLINK_TRY(ChangeElements(entry, cut, run));
    aged_elements_ += pop.count;
    // With more to remove, it goes behind the lists that have waited longer.
    timers_.agings.Set(*entry, std::max<uint64_t>(NextAging(sequence), now_ms / 1000));
    has_waiters = pop.count == kAgedPerSlice && entry->lock.contended();
    return Status();
  });
  if (has_waiters) YieldToWaiters();
  const Code code = status.code();
  if (cold_ && (code == Code::kDisk || code == Code::kNoMemory)) return PostponeAging(key);
  // A list that a long command holds does not keep the others waiting.
  return code == Code::kSlow || code == Code::kAgain || code == Code::kNoList ? Status(Code::kBusy)
                                                                              : status;
}

}  // namespace memlink
