// All lists, and the one function through which they are read and changed.
#include "engine/store/store.h"

#include <fmt/format.h>

#include "base/check.h"
#include "base/guarded.h"
#include "base/on_exit.h"
#include "base/text.h"
#include "engine/base/slice.h"
#include "engine/persist/log_mutation.h"
#include "wire/command_table.h"

namespace memlink {
namespace {

// Closing a lock to guests costs the next writer some time, so readers do not open it at once.
constexpr unsigned kMeetingsBeforeOpening = 32;
// The size of the log accounts for this much work in each record, and for a unit in 4 bytes of
// data.
constexpr int64_t kRecordWork = 16;

}  // namespace

Status NoList(std::string_view key) {
  return {Code::kNoList, fmt::format("there is no list {}", Quote(key))};
}

Store::Store(const Settings& settings, Pool& pool, std::pmr::memory_resource* memory,
             ColdStore* cold, LifetimeClock::Fake clock)
    : settings_(settings),
      clock_(std::move(clock)),
      memory_(settings, pool, memory, cold != nullptr),
      catalog_(memory, memory_, cold != nullptr, static_cast<int>(settings.block_data_count),
               KeyHasher(settings.cluster), settings.namespaces),
      snapshot_(settings, catalog_, cold),
      timers_(memory_.key_memory()),
      defragmenter_(pool, catalog_, timers_),
      items_(settings, clock_, snapshot_, cold, replay_work_),
      backlog_([this](auto& record, int64_t& work) { return ApplyLogged(record, work); }) {
  if (cold != nullptr) cold_.emplace(*cold, catalog_, memory_, waiters_, indexer_);
}

Status Store::Execute(const Command& command, Answer answer, ThreadKind thread_kind,
                      WorkAllowance* allowance) noexcept {
  const uint64_t epoch = this->epoch();
  const bool writes = Logs(command);
  if (writes && IsSlave()) return Status(Code::kReadOnly);
  if (epoch % 2 != 0) return Status(Code::kLoading);
  MEMLINK_TRY(AwaitBacklog(command.key, thread_kind));
  Status status = RunWithRetries(command, answer, {thread_kind, Source::kClient, allowance});
  // A read may have seen some of the lists gone.
  if (!writes && this->epoch() != epoch) return Status(Code::kLoading);
  return status;
}

Status Store::AwaitBacklog(std::string_view key, ThreadKind thread_kind) noexcept {
  if (!backlog_.Holds(key)) return {};
  if (thread_kind == ThreadKind::kWorker) return Status(Code::kSlow);
  return Guarded([&] { return backlog_.CatchUp(key); });
}

Status Store::Import(Mutation mutation) noexcept {
  ShiftExpiry(mutation, clock_.offset());
  if (std::holds_alternative<ItemRecord>(mutation)) items_.PrepareCasValues();
  return Repeat(mutation, {ThreadKind::kBackground, Source::kMove});
}

Status Store::Repeat(const Mutation& mutation, Caller caller, int64_t* work) noexcept {
  if (const auto* record = std::get_if<ItemRecord>(&mutation))
    return items_.cache().Apply(*record, caller.source);
  NoReply sink;
  uint64_t number = 0;
  return RunWithRetries(*std::get_if<Command>(&mutation), {sink, number}, caller, work);
}

Status Store::RunWithRetries(const Command& command, Answer answer, Caller caller,
                             int64_t* work) noexcept {
  for (bool scan_for_values = false;; answer.sink.Clear()) {
    const int64_t units = caller.thread_kind == ThreadKind::kLongWork ? INT64_MAX
                          : caller.allowance != nullptr               ? caller.allowance->Units()
                                                                      : WorkAllowance::kQuickUnits;
    Run run{command, answer, caller, Budget(units, scan_for_values)};
    Status status = Guarded([&] { return Attempt(run); });
    if (status.code() == Code::kNeedsIndex) {
      status = Guarded([&] { return BuildIndex(run); });
      // It builds only once. The index may have to give way to this very write's data.
      scan_for_values = true;
      if (status.ok() || status.code() == Code::kNoMemory) status = Status(Code::kAgain);
    }
    if (caller.allowance != nullptr) caller.allowance->Charge(run.budget.spent());
    if (work != nullptr) *work = run.budget.spent();
    if (status.code() == Code::kSlow && caller.thread_kind == ThreadKind::kBackground) {
      caller.thread_kind = ThreadKind::kLongWork;
    } else if (status.code() != Code::kAgain) {
      return status;
    }
  }
}

void Store::Clear() {
  backlog_.Clear();
  replay_work_ = 0;
  uint64_t cursor = 0;
  do {
    std::vector<Catalog::Ref> entries;
    cursor = catalog_.Scan(cursor, 256, "", entries);
    for (const Catalog::Ref& entry : entries) {
      const LockGuard guard(entry->lock);
      if (!entry->removed) (void)RemoveList(entry, Source::kOwnLog, 0);
    }
  } while (cursor != 0);
  items_.cache().Clear();
  // So that the new lists can have this memory.
  while (compactor_.Step() || catalog_.FreeBuried()) {
  }
}

Status Store::Attempt(Run& run) {
  const CommandSpec& spec = SpecOf(run.command.op);
  if (spec.kind == Kind::kWrite) {
    if (snapshot_.backed_up()) {
      if (run.caller.thread_kind == ThreadKind::kWorker) return Status(Code::kSlow);
      snapshot_.Flush();
    }
    if (AddsData(run.command)) MEMLINK_TRY(MakeRoom(run.command.data.size(), run));
  }
  switch (run.command.op) {
#define MEMLINK_CALL_HANDLER(op, number, handler, ...) \
  case Op::op:                                         \
    return handler(run);
    MEMLINK_COMMANDS(MEMLINK_SKIP_COMMAND, MEMLINK_CALL_HANDLER, MEMLINK_SKIP_COMMAND)
#undef MEMLINK_CALL_HANDLER
    default:
      MEMLINK_CHECK(!spec.runs_on_server);
  }
  if (spec.kind == Kind::kWrite) {
    Status status = WriteList(run, [&](const Catalog::Ref& entry, uint32_t cut) {
      return ChangeElements(entry, cut, run);
    });
    return status.code() == Code::kNoList && run.command.creates ? CreateAndWrite(run) : status;
  }
  return ReadList(run, [&](const Entry& entry) {
    return ReadElements(entry.list, run.command, NowFor(entry.list.schema()), run.answer,
                        run.budget);
  });
}

Status Store::ReadList(const Run& run, FunctionRef<Status(const Entry&)> read) {
  const std::string_view key = run.command.key;
  const auto read_if_live = [&](const Entry& entry) {
    if (IsExpired(entry)) return NoList(key);
    if (cold_) NoteColdRead(entry, run.command);
    return read(entry);
  };
  const uint64_t hash = catalog_.hasher()(key);
  // Only a worker's budget keeps a read brief. A peek may wait for the eviction line.
  if (run.caller.thread_kind == ThreadKind::kWorker && !run.command.peeks) {
    RwLock::Guest guest;
    if (const Entry* entry = catalog_.FindAsGuest(key, hash, guest)) return read_if_live(*entry);
  }
  const Catalog::Ref entry = catalog_.Find(key, hash);
  if (!entry) return NoList(key);
  {
    const ListGuard guard(entry->lock, /*exclusive=*/false, run.caller.thread_kind);
    if (!guard.held()) return Status(Code::kSlow);
    if (entry->removed) return Status(Code::kAgain);
    // So a guest never meets a cold list.
    if (entry->lock.has_other_readers() && !entry->is_cold) {
      thread_local unsigned meetings = 0;
      if (++meetings % kMeetingsBeforeOpening == 0) catalog_.OpenToGuests(*entry, hash);
    }
    if (!entry->is_cold || !NeedsElements(*entry, run.command)) return read_if_live(*entry);
    if (IsExpired(*entry)) return NoList(key);
  }
  if (!run.caller.may_load) return Status(Code::kSlow);
  const ListGuard guard(entry->lock, /*exclusive=*/true, run.caller.thread_kind);
  if (entry->removed) return Status(Code::kAgain);
  MEMLINK_TRY(LoadFor(run, *entry));
  return read_if_live(*entry);
}

Status Store::WriteList(const Run& run,
                        FunctionRef<Status(const Catalog::Ref&, uint32_t cut)> write) {
  const Catalog::Ref entry = catalog_.Find(run.command.key);
  if (!entry) {
    Status missing = NoList(run.command.key);
    if (!SpecOf(run.command.op).has(CommandSpec::kCreating)) return missing;
    return {missing.code(), fmt::format("{}; create it first, or add create=", missing.message())};
  }
  const ListGuard guard(entry->lock, /*exclusive=*/true, run.caller.thread_kind);
  if (!guard.held()) return Status(Code::kSlow);
  const uint32_t cut = CutOf(run.caller);
  MEMLINK_TRY(PrepareWrite(entry, run.caller.source, cut));
  if (cold_) MEMLINK_TRY(LoadForWrite(run, *entry));
  return write(entry, cut);
}

Status Store::PrepareWrite(const Catalog::Ref& entry, Source source, uint32_t cut) {
  // Another list may have taken its place.
  if (entry->removed) return Status(Code::kAgain);
  snapshot_.Capture(entry, cut);
  return RemoveIfExpired(entry, source, cut);
}

Status Store::ChangeElements(const Catalog::Ref& entry, uint32_t cut, Run& run) {
  // Even a write that fails may have split or grown a block.
  const OnExit settle([&, before = Catalog::UsageOf(*entry)] { Settle(entry, before); });
  const uint64_t now_ms = NowFor(entry->list.schema());
  if (entry->queue_state() != nullptr) MEMLINK_TRY(FollowClockBack(*entry, now_ms, cut, run));
  return ApplyWrite(*entry, run, now_ms, /*is_new_list=*/false, [&](const Command& logged) {
    return LogChange(*entry, logged, run.caller.source, cut);
  });
}

Status Store::ApplyWrite(Entry& entry, Run& run, uint64_t now_ms, bool is_new_list,
                         FunctionRef<Status(const Command& logged)> commit) {
  if (run.caller.source != Source::kClient ||
      (!run.command.creates && !entry.list.schema().has_time()))
    return ApplyResolved(entry, run.command, run, commit);
  Command resolved = run.command;
  resolved.creates = is_new_list;
  resolved.now_ms = now_ms;
  return ApplyResolved(entry, resolved, run, commit);
}

Status Store::ApplyResolved(Entry& entry, const Command& command, Run& run,
                            FunctionRef<Status(const Command& logged)> commit) {
  const Source source = run.caller.source;
  const Status room = AddsData(command) ? CheckMemory(entry, command.data.size(), run) : Status();
  bool commits = false;
  MEMLINK_TRY(
      WriteElements(entry.list, command, room, run.answer, run.budget, [&](const Command& logged) {
        commits = true;
        return commit(logged);
      }));
  // A master logs only what changes something.
  if (!commits && (source == Source::kMaster || run.caller.record != nullptr))
    return {Code::kDamaged, "it changes nothing"};
  const int64_t beyond_reading = run.budget.spent() - kRecordWork - std::ssize(command.data) / 4;
  if (commits && beyond_reading > 0) replay_work_ += beyond_reading;
  return {};
}

void Store::Settle(const Catalog::Ref& entry, const Usage& before) noexcept {
  compactor_.Consider(entry);
  catalog_.NoteChange(*entry, before);
  if (entry->list.schema().options().max_age_ms != 0) ScheduleAging(*entry);
  if (waiters_.MayWaitFor(entry->key())) waiters_.NoteChange(*entry);
}

void Store::NoteRemoval(Entry& entry) noexcept {
  for (TimerQueue* queue : timers_.all()) queue->Set(entry, 0);
  if (cold_) cold_->Forget(entry);
  if (waiters_.MayWaitFor(entry.key())) waiters_.Wake(entry.key());
}

Status Store::RemoveList(const Catalog::Ref& entry, Source source, uint32_t cut) {
  Command command;
  command.op = Op::kRmkey;
  command.key = entry->key();
  MEMLINK_TRY(catalog_.Remove(entry, [&] {
    MEMLINK_TRY(Log(command, source, cut));
    indexer_.Forget(command.key);
    return Status();
  }));
  NoteRemoval(*entry);
  return {};
}

Status Store::RemoveIfExpired(const Catalog::Ref& entry, Source source, uint32_t cut) {
  if (source != Source::kClient || !IsExpired(*entry)) return {};
  MEMLINK_TRY(RemoveList(entry, source, cut));
  ++expired_lists_;
  return NoList(entry->key());
}

// Removes the list with this key if there is one and it has expired.
Status Store::Reap(std::string_view key, Caller caller) {
  const Catalog::Ref entry = catalog_.Find(key);
  if (!entry || !IsExpired(*entry)) return {};
  const ListGuard guard(entry->lock, /*exclusive=*/true, caller.thread_kind);
  if (!guard.held()) return Status(Code::kSlow);
  if (entry->removed) return {};
  Status status = PrepareWrite(entry, caller.source, CutOf(caller));
  return status.code() == Code::kNoList ? Status() : status;
}

Status Store::BuildIndex(Run& run) {
  const Catalog::Ref entry = catalog_.Find(run.command.key);
  if (!entry) return {};
  if (cold_) MEMLINK_TRY(MakeRoomForIndex(*entry, run));
  const bool is_replay = run.caller.source == Source::kOwnLog && run.caller.record == nullptr;
  return indexer_.Build(
      entry, run.caller.thread_kind, run.budget,
      is_replay && IsReplayOverdue() ? Indexer::Limits::kContainerOnly : Indexer::Limits::kAll);
}

Status Store::MakeRoom(size_t more_bytes, Run& run) {
  const Caller& caller = run.caller;
  if (cold_) MEMLINK_TRY(MakeRoomInCold(more_bytes, run));
  if (!IsNew(caller.source)) return {};
  const bool reclaims =
      !cold_ && !memory_.Fits(more_bytes) && (catalog_.has_buried() || indexer_.has_any());
  // Otherwise writes could fill new spans faster than the old ones are emptied.
  const bool defragments = memory_.IsSpreadOut() && defragmenter_.IsDue();
  if (!reclaims && !defragments) return {};
  if (caller.thread_kind == ThreadKind::kWorker) return Status(Code::kSlow);
  while (reclaims && Reclaim(more_bytes)) {
  }
  if (defragments) RunSlice([&] { return defragmenter_.Step(); });
  return {};
}

bool Store::Reclaim(size_t more_bytes) noexcept {
  if (memory_.Fits(more_bytes)) return false;
  bool freed = catalog_.FreeBuried();
  (void)Guarded([&] {
    freed = freed || (indexer_.has_any() && indexer_.GiveUpOne());
    return Status();
  });
  return freed;
}

bool Store::Maintain() noexcept {
  bool reaped = false;
  // If the log takes no record now, the list stays hidden and is tried again later.
  (void)Guarded([&] {
    if (snapshot_.backed_up()) snapshot_.Flush();
    // A slave leaves this to its master. The log is busy for a list of a bucket that is moving.
    if (IsSlave()) return Status();
    reaped = timers_.expiries.ServeNext(clock_.Now(), [&](const std::string& key) {
      return Reap(key, {ThreadKind::kBackground, Source::kClient});
    });
    reaped |= timers_.agings.ServeNext(clock_.UnixMilliseconds() / 1000,
                                       [&](const std::string& key) { return RemoveAged(key); });
    return Status();
  });
  const bool freed =
      catalog_.FreeBuried() || (cold_ && cold_->Step()) || (!IsLoading() && Reclaim(0));
  const bool crawled = !IsLoading() && items_.cache().Maintain();
  const bool moved = !defragmenting_postponed_ && defragmenter_.Step();
  const bool recounted = Recount();
  return compactor_.Step() || freed || reaped || crawled || moved || recounted;
}

Status Store::Log(const Command& command, Source source, uint32_t cut) {
  return LogMutation(binlog_, command, source, cut);
}

Status Store::LogChange(Entry& entry, const Command& command, Source source, uint32_t cut) {
  MEMLINK_TRY(Log(command, source, cut));
  if (cold_) NoteColdChange(entry);
  if (QueueState* queue = entry.queue_state()) {
    if (command.now_ms > queue->last_write_ms || command.rewind_ms != 0)
      queue->last_write_ms = command.now_ms;
  }
  return {};
}

}  // namespace memlink
