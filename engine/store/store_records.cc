// The store's handling of records that a log has already: its own at a start, and a master's.
#include <fmt/format.h>

#include "base/guarded.h"
#include "engine/store/store.h"
#include "wire/command_table.h"
#include "wire/errors.h"

namespace memlink {
namespace {

constexpr uint64_t kRecordsBetweenDefragmenting = 1024;
// A record in the backlog will take its size again once it is applied, and the heap may keep the
// record's own memory. So the backlog gets only a small part of the room that a container has left.
constexpr size_t kRoomPerBacklogByte = 8;

// Apart from these causes, which pass, a record fails only if it does not fit the data.
Status JudgeRecord(Status status, uint64_t line) {
  switch (status.code()) {
    case Code::kOk:
    case Code::kNoMemory:
    case Code::kDisk:
    case Code::kBusy:
    case Code::kLoading:
    case Code::kReadOnly:
      return status;
    default:
      return {Code::kDamaged,
              fmt::format("line {} does not fit this slave's data: {}", line, Explain(status))};
  }
}

}  // namespace

void ShiftExpiry(Mutation& mutation, int64_t seconds) {
  if (auto* record = std::get_if<ItemRecord>(&mutation))
    record->expires = ShiftTime(record->expires, seconds);
  if (auto* command = std::get_if<Command>(&mutation))
    command->exptime = ShiftTime(command->exptime, seconds);
}

Status Store::Replay(const Mutation& mutation) noexcept {
  MEMLINK_TRY(Repeat(mutation, {ThreadKind::kLongWork, Source::kOwnLog}));
  // At a start no other thread runs yet to do this.
  KeepToLimit();
  while (catalog_.FreeBuried() || compactor_.Step() || (!IsReplayOverdue() && Reclaim(0))) {
  }
  if (++replayed_records_ % kRecordsBetweenDefragmenting != 0) return {};
  while (defragmenter_.Step()) {
  }
  return {};
}

void Store::EndReplay() noexcept {
  while (Reclaim(0)) {
  }
}

// It may be a log of searches that had an index, under a higher list_memory_max than today's.
bool Store::IsReplayOverdue() const { return replay_work() > 4 * kMinWorkForDump; }

Status Store::AdmitReplicated(size_t bytes) {
  if (backlog_.size() != 0) {
    if (memory_.AdmitReplicated(bytes + kRoomPerBacklogByte * backlog_.bytes()).ok()) return {};
    MEMLINK_TRY(backlog_.CatchUpAll());
  }
  return memory_.AdmitReplicated(bytes);
}

Status Store::Replicate(std::string_view record) noexcept {
  return Guarded([&]() -> Status {
    Mutation mutation;
    if (!DecodeMutation(record, mutation)) {
      return {Code::kInternal, "a record holds no write that this version knows; upgrade MemLink"};
    }
    const Command* command = std::get_if<Command>(&mutation);
    if (command != nullptr ? AddsData(*command) : !std::get<ItemRecord>(mutation).value.empty())
      MEMLINK_TRY(AdmitReplicated(record.size()));
    const std::string_view new_key = command != nullptr ? command->new_key : "";
    if (command == nullptr || (!backlog_.Holds(command->key) && !backlog_.Holds(new_key))) {
      Status status =
          Repeat(mutation, {ThreadKind::kWorker, Source::kMaster, &follower_allowance_});
      if (status.ok()) return status;
      if (status.code() != Code::kSlow) return JudgeRecord(std::move(status), binlog_->tail().line);
    }
    const auto log = [&](Backlog::Record& logged) {
      logged.line = binlog_->tail().line;
      for (;;) {
        logged.cut = cuts();
        Status status = binlog_->Append(record, logged.cut, Source::kMaster);
        if (status.code() != Code::kAgain) return status;
      }
    };
    return backlog_.Add(KeyOf(mutation), record, log, new_key);
  });
}

Status Store::ApplyLogged(const Backlog::Record& record, int64_t& work) {
  Mutation mutation;
  DecodeMutation(record.bytes, mutation);
  return JudgeRecord(
      Repeat(mutation, {ThreadKind::kBackground, Source::kOwnLog, nullptr, &record}, &work),
      record.line);
}

}  // namespace memlink
