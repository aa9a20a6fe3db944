// What only a queue can do: handing out its due jobs.
//
// A queue's visible elements are its live jobs, and its tagged elements are its dead jobs. A claim
// only moves a job, to the end of its lease. So no job is ever out of the list before it is
// finished, and a lease needs no timer.
#include "engine/list/list.h"
#include "engine/list/walk.h"

namespace memlink {
namespace {

bool IsOutOfAttempts(const Schema& schema, uint64_t mask) {
  const uint32_t attempts = schema.options().attempts;
  return attempts != 0 && schema.deliveries().NumberIn(mask) >= attempts;
}

uint64_t MaskOfClaimed(const Schema& schema, uint64_t mask, int64_t lease_end) {
  const Schema::Field& due = schema.due_time();
  const Schema::Field& deliveries = schema.deliveries();
  if (deliveries.NumberIn(mask) < deliveries.format.highest()) mask += deliveries.MaskOf(1);
  return mask ^ due.MaskOf(due.NumberIn(mask)) ^ due.MaskOf(lease_end);
}

// The first due jobs of a queue, up to the last that a claim takes.
struct DueJobs {
  std::vector<Element> taken;          // With their new masks.
  size_t value_bytes = 0;              // Of those.
  std::vector<IntegerValue> integers;  // Their values, in an integer list.
  uint64_t dying = 0;                  // The others.

  Status Find(const Sequence& sequence, const Command& claim, int64_t lease_end, Budget& budget) {
    const Schema& schema = sequence.schema();
    const Filter live(Selection::kVisible);
    MEMLINK_TRY(
        Walk(sequence, live, /*backwards=*/false, std::nullopt, budget)
            .ForEachBlock(0, [&](BlockId, const Block& block, const Block::Bitmap&, int) {
              for (int i = 0; i < block.count(); ++i) {
                const uint64_t mask = block.mask(i);
                if (schema.OrderKey(mask) > claim.now_ms) return false;
                if (!live.Passes(mask)) continue;
                if (IsOutOfAttempts(schema, mask)) {
                  ++dying;
                  continue;
                }
                IntegerValue integer;
                taken.push_back({block.value(i, integer), MaskOfClaimed(schema, mask, lease_end)});
                if (schema.is_integer()) integers.push_back(integer);
                value_bytes += taken.back().value.size();
                if (taken.size() == claim.count || value_bytes > kMaxReplyBytes) return false;
              }
              return true;
            }));
    // Only now have the integers stopped moving.
    for (size_t i = 0; i < integers.size(); ++i) taken[i].value = integers[i].view();
    return {};
  }

  // The blocks are about to change, so the values need a home of their own.
  void CopyValuesTo(Buffer& values) {
    char* next = values.Room(value_bytes);
    for (Element& job : taken) {
      job.value = {next, job.value.copy(next, job.value.size())};
      next += job.value.size();
    }
  }
};

}  // namespace

Status List::Claim(const Command& claim, ReplySink& sink, uint64_t& taken, Budget& budget,
                   Commit commit) {
  taken = 0;
  const uint64_t lease_end = claim.now_ms + claim.lease_ms;
  if (claim.lease_ms == 0 || lease_end > schema().due_time().max())
    return {Code::kOutOfRange, "the lease would end beyond what a time field holds"};
  if (claim.count == 0) return {};
  DueJobs jobs;
  MEMLINK_TRY(jobs.Find(sequence_, claim, static_cast<int64_t>(lease_end), budget));
  const uint64_t changes = jobs.taken.size() + jobs.dying;
  if (changes == 0) return {};
  MEMLINK_TRY(SpendOnChanges(changes, budget));
  if (!jobs.taken.empty()) {
    sink.AddKey(claim.key);
    sink.AddRows(schema().options(), jobs.taken);
    MEMLINK_TRY(CheckReplySize(sink));
  }
  Buffer values;
  jobs.CopyValuesTo(values);
  MEMLINK_TRY(InsertIf(jobs.taken, kEndPosition, /*must_be_new=*/false, budget, commit));
  // The copies are not due, so the originals are still the first live jobs.
  for (uint64_t done = 1; done <= changes; ++done) {
    const Place place = sequence_.FindVisible(0);
    IntegerValue integer;
    const Element job = sequence_.At(place, integer);
    IsOutOfAttempts(schema(), job.mask)
        ? sequence_.ChangeInBlock(place, place.index, {job.value, job.mask | kTagBit})
        : sequence_.Erase(place);
    if (done % 128 == 0) GiveWay();
  }
  taken = jobs.taken.size();
  return {};
}

Status List::Rewind(uint64_t milliseconds, Budget& budget, Commit commit) {
  if (!budget.Spend(static_cast<int64_t>(sequence_.size()) / Budget::kRowsRead +
                    sequence_.block_count())) {
    return Status(Code::kSlow);
  }
  MEMLINK_TRY(commit());
  const Schema::Field& due = schema().due_time();
  sequence_.ChangeMasks([&](uint64_t mask) {
    return mask - due.MaskOf(std::min(due.NumberIn(mask), static_cast<int64_t>(milliseconds)));
  });
  return {};
}

std::optional<uint64_t> List::FirstDueTime() const {
  if (sequence_.visible() == 0) return std::nullopt;
  return schema().OrderKey(MaskAt(sequence_.FindVisible(0)));
}

std::optional<uint64_t> List::LastDueTime() const {
  if (sequence_.visible() == 0) return std::nullopt;
  return schema().OrderKey(MaskAt(sequence_.FindVisible(sequence_.visible() - 1)));
}

uint64_t List::CountDue(uint64_t now_ms) const {
  const Schema::Field& due = schema().due_time();
  const Place end =
      sequence_.Seek({{}, due.MaskOf(static_cast<int64_t>(std::min(now_ms, due.max())))});
  const Filter live(Selection::kVisible);
  Budget budget;
  uint64_t count = 0;
  (void)Walk(sequence_, live, /*backwards=*/true, end, budget).Count(count);
  return count;
}

}  // namespace memlink
