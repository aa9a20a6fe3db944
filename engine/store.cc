// All lists, and the one function through which they are read and changed.
#include "engine/store.h"

#include <fmt/core.h>

#include "common/command_table.h"
#include "common/guarded.h"
#include "common/on_exit.h"
#include "common/text.h"
#include "engine/list_stats.h"
#include "engine/log_mutation.h"
#include "engine/slice.h"

namespace memlink {
namespace {

// About a millisecond.
constexpr int64_t kQuickBudget = 10'000;
constexpr uint64_t kElementsIndexedByWorker = 16'384;
// Closing a lock to guests costs the next writer some time, so readers do not open it at once.
constexpr unsigned kMeetingsBeforeOpening = 32;

// Holds an entry's lock in the way that a pace calls for.
class ListGuard {
 public:
  ListGuard(RwLock& lock, bool exclusive, Pace pace)
      : lock_(lock), exclusive_(exclusive), slow_(pace == Pace::kLong) {
    if (slow_) lock.BeginSlow();
    if (pace == Pace::kWorker) {
      held_ = exclusive ? lock.LockUnlessSlow() : lock.LockSharedUnlessSlow();
    } else {
      exclusive ? lock.lock() : lock.lock_shared();
    }
  }
  ListGuard(const ListGuard&) = delete;
  ListGuard& operator=(const ListGuard&) = delete;
  ~ListGuard() {
    if (slow_) lock_.EndSlow();
    if (held_) exclusive_ ? lock_.unlock() : lock_.unlock_shared();
  }

  bool held() const { return held_; }

 private:
  RwLock& lock_;
  const bool exclusive_;
  const bool slow_;
  bool held_ = true;
};

class NoReply final : public ReplySink {
  void Clear() override {}
  void AddRows(const ListOptions& /*options*/, std::span<const Element> /*rows*/) override {}
  void AddLine(std::string_view /*line*/) override {}
};

}  // namespace

Status NoList(std::string_view key) {
  return {Code::kNoList, fmt::format("there is no list {}; create it first", Quote(key))};
}

Store::Store(const Settings& settings, const Pool& pool, std::pmr::memory_resource* memory,
             Clock clock)
    : settings_(settings),
      pool_(pool),
      clock_(std::move(clock)),
      catalog_(memory, static_cast<int>(settings.block_data_count)),
      expiries_(memory) {}

Status Store::Execute(const Command& command, Answer answer, Pace pace) noexcept {
  const uint64_t epoch = this->epoch();
  const bool writes = SpecOf(command.op).kind == Kind::kWrite;
  if (writes && IsSlave()) return Status(Code::kReadOnly);
  if (epoch % 2 != 0) return Status(Code::kLoading);
  Status status = Persevere(command, answer, {pace, Source::kClient});
  // A read may have seen some of the lists gone.
  if (!writes && this->epoch() != epoch) return Status(Code::kLoading);
  return status;
}

Status Store::Replay(const Mutation& mutation) noexcept {
  MEMLINK_TRY(Repeat(mutation, {Pace::kLong, Source::kOwnLog}));
  // At a start no other thread runs yet to do this.
  while (catalog_.FreeBuried() || compactor_.Step()) {
  }
  return {};
}

Status Store::Replicate(const Mutation& mutation) noexcept {
  return Repeat(mutation, {Pace::kPatient, Source::kMaster});
}

Status Store::Import(const Mutation& mutation) noexcept {
  if (std::holds_alternative<ItemRecord>(mutation)) items_.PrepareCasValues();
  return Repeat(mutation, {Pace::kPatient, Source::kMove});
}

Status Store::Repeat(const Mutation& mutation, Caller caller) noexcept {
  if (const auto* record = std::get_if<ItemRecord>(&mutation))
    return items_.cache().Apply(*record, caller.source);
  NoReply sink;
  uint64_t number = 0;
  return Persevere(*std::get_if<Command>(&mutation), {sink, number}, caller);
}

Status Store::Persevere(const Command& command, Answer answer, Caller caller) noexcept {
  for (bool scan_for_values = false;; answer.sink.Clear()) {
    Run run{command, answer, caller,
            Budget(caller.pace == Pace::kLong ? INT64_MAX : kQuickBudget, scan_for_values)};
    Status status = Guarded([&] { return Attempt(run); });
    if (status.code() == Code::kNeedsIndex) {
      status = Guarded([&] { return BuildIndex(command.key, caller); });
      scan_for_values = status.code() == Code::kNoMemory;
      if (!status.ok() && !scan_for_values) return status;
    } else if (status.code() == Code::kSlow && caller.pace == Pace::kPatient) {
      caller.pace = Pace::kLong;
    } else if (status.code() != Code::kAgain) {
      return status;
    }
  }
}

void Store::Clear() {
  uint64_t cursor = 0;
  do {
    std::vector<Catalog::Ref> entries;
    cursor = catalog_.Scan(cursor, 256, "", entries);
    for (const Catalog::Ref& entry : entries) {
      const std::lock_guard guard(entry->lock);
      if (!entry->removed) (void)RemoveList(entry, Source::kOwnLog, 0);
    }
  } while (cursor != 0);
  items_.cache().Clear();
  // So that the new lists can have this memory.
  while (compactor_.Step() || catalog_.FreeBuried()) {
  }
}

Status Store::Attempt(Run& run) {
  if (SpecOf(run.command.op).kind == Kind::kWrite) {
    if (snapshot_.backed_up()) {
      if (run.caller.pace == Pace::kWorker) return Status(Code::kSlow);
      snapshot_.Flush();
    }
    return run.command.op == Op::kCreate ? Create(run) : Write(run);
  }
  if (run.command.op == Op::kClean) return Clean(run);
  if (run.command.op == Op::kLists) return Keys(run);
  if (!run.command.key.empty()) return Read(run);
  ShowAllLists(catalog_, LineWriter{run.answer.sink});
  return {};
}

Status Store::Read(Run& run) {
  const std::string_view key = run.command.key;
  const uint64_t hash = KeyHash(key);
  // Only a worker's budget keeps a read brief.
  if (run.caller.pace == Pace::kWorker) {
    RwLock::Guest guest;
    if (const Entry* entry = catalog_.FindAsGuest(key, hash, guest)) return ReadLocked(*entry, run);
  }
  const Catalog::Ref entry = catalog_.Find(key, hash);
  if (!entry) return NoList(key);
  const ListGuard guard(entry->lock, /*exclusive=*/false, run.caller.pace);
  if (!guard.held()) return Status(Code::kSlow);
  if (entry->removed) return NoList(key);
  if (entry->lock.has_other_readers()) {
    thread_local unsigned meetings = 0;
    if (++meetings % kMeetingsBeforeOpening == 0) catalog_.OpenToGuests(*entry, hash);
  }
  return ReadLocked(*entry, run);
}

Status Store::ReadLocked(const Entry& entry, Run& run) const {
  if (IsExpired(entry)) return NoList(run.command.key);
  if (run.command.op != Op::kStat)
    return ReadElements(entry.list, run.command, run.answer, run.budget);
  ShowList(entry, LineWriter{run.answer.sink});
  return {};
}

Status Store::Write(Run& run) {
  const Command& command = run.command;
  const Source source = run.caller.source;
  const Catalog::Ref entry = catalog_.Find(command.key);
  if (!entry) return NoList(command.key);
  const ListGuard guard(entry->lock, /*exclusive=*/true, run.caller.pace);
  if (!guard.held()) return Status(Code::kSlow);
  if (entry->removed) return NoList(command.key);
  const uint32_t cut = cuts();
  snapshot_.Capture(entry, cut);
  MEMLINK_TRY(RemoveIfExpired(entry, source, cut));

  if (command.op == Op::kRmkey) return RemoveList(entry, source, cut);
  if (command.op == Op::kExpire) {
    Command logged = command;
    if (source == Source::kClient) logged.exptime = ExpiryOf(command.exptime, clock_());
    return expiries_.Set(*entry, logged.exptime, [&] { return Log(logged, source, cut); });
  }
  if (command.op == Op::kInsert || command.op == Op::kMinsert) {
    MEMLINK_TRY(CheckMemory(command.data.size(), source));
  }
  // Even a write that fails may have split or grown a block.
  const OnExit settle([&, before = Catalog::UsageOf(*entry)] {
    compactor_.Consider(entry);
    catalog_.NoteChange(*entry, before);
  });
  return WriteElements(entry->list, command, run.answer, run.budget,
                       [&] { return Log(command, source, cut); });
}

Status Store::Create(Run& run) {
  const Command& command = run.command;
  const Source source = run.caller.source;
  MEMLINK_TRY(Reap(command.key, run.caller));
  const Catalog::Ref entry = catalog_.NewEntry(command.key, command.options);
  Status status = catalog_.Add(entry, [&] {
    MEMLINK_TRY(CheckMemory(0, source));
    entry->cut = cuts();
    return Log(command, source, entry->cut);
  });
  if (status.code() != Code::kExists) return status;
  return {Code::kExists, fmt::format("list {} exists; rmkey removes it", Quote(command.key))};
}

Status Store::RemoveList(const Catalog::Ref& entry, Source source, uint32_t cut) {
  Command command;
  command.op = Op::kRmkey;
  command.key = entry->key();
  return expiries_.Set(
      *entry, 0, [&] { return catalog_.Remove(entry, [&] { return Log(command, source, cut); }); });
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
  const ListGuard guard(entry->lock, /*exclusive=*/true, caller.pace);
  if (!guard.held()) return Status(Code::kSlow);
  if (entry->removed) return {};
  const uint32_t cut = cuts();
  snapshot_.Capture(entry, cut);
  Status status = RemoveIfExpired(entry, caller.source, cut);
  return status.code() == Code::kNoList ? Status() : status;
}

Status Store::Clean(const Run& run) {
  if (run.caller.pace == Pace::kWorker) return Status(Code::kSlow);
  if (!run.command.key.empty()) {
    const Catalog::Ref entry = catalog_.Find(run.command.key);
    if (!entry || IsExpired(*entry)) return NoList(run.command.key);
    return compactor_.Clean(entry, stopping_);
  }
  return compactor_.CleanAll(stopping_);
}

Status Store::Keys(const Run& run) {
  std::vector<Catalog::Ref> entries;
  const uint64_t cursor =
      catalog_.Scan(run.command.position, run.command.count, run.command.key, entries);
  run.answer.sink.AddLine(std::to_string(cursor));
  const Fence* fence = binlog_ != nullptr ? binlog_->fence() : nullptr;
  for (const Catalog::Ref& entry : entries) {
    if (IsExpired(*entry) || (fence != nullptr && !fence->Owns(BucketOf(entry->key())))) continue;
    run.answer.sink.AddLine(entry->key());
  }
  return {};
}

Status Store::BuildIndex(std::string_view key, Caller caller) {
  const Pace pace = caller.pace;
  const Catalog::Ref entry = catalog_.Find(key);
  for (bool more = static_cast<bool>(entry); more;) {
    if (stopping_) return {Code::kBusy, "the server is stopping"};
    if (pace == Pace::kWorker && !entry->lock.LockUnlessSlow()) return Status(Code::kSlow);
    if (pace != Pace::kWorker) entry->lock.lock();
    std::unique_lock guard(entry->lock, std::adopt_lock);
    Sequence& sequence = entry->list.sequence();
    if (entry->removed || sequence.has_index()) return {};
    if (pace == Pace::kWorker && sequence.size() > kElementsIndexedByWorker)
      return Status(Code::kSlow);
    {
      const OnExit count(
          [&, before = Catalog::UsageOf(*entry)] { catalog_.NoteChange(*entry, before); });
      if (Status status = CheckMemory(0, caller.source); !status.ok()) {
        sequence.DropIndex();
        return status;
      }
      RunSlice([&] { return more = sequence.BuildIndexStep(); });
    }
    if (more) {
      UnlockAndYield(guard);
    } else {
      ++index_builds_;
    }
  }
  return {};
}

bool Store::Maintain() noexcept {
  bool reaped = false;
  // If the log takes no record now, the list stays hidden and is tried again later.
  (void)Guarded([&] {
    // A slave leaves this to its master.
    const std::optional<std::string> key = IsSlave() ? std::nullopt : expiries_.Due(clock_());
    if (snapshot_.backed_up()) snapshot_.Flush();
    reaped = key && Reap(*key, {Pace::kPatient, Source::kClient}).ok();
    return Status();
  });
  const bool freed = catalog_.FreeBuried();
  const bool crawled = !IsLoading() && items_.cache().Maintain();
  return compactor_.Step() || freed || reaped || crawled;
}

Status Store::Log(const Command& command, Source source, uint32_t cut) {
  return LogMutation(binlog_, command, source, cut);
}

Status Store::CheckMemory(size_t more_bytes, Source source) const {
  const uint64_t most = settings_.list_memory_max_bytes.load(std::memory_order_relaxed);
  if (most == 0 || !IsNew(source) || pool_.used_bytes() + more_bytes <= most) return {};
  return {Code::kNoMemory,
          fmt::format("lists take {} bytes and list_memory_max is {}; remove some, or raise it",
                      pool_.used_bytes(), most)};
}

}  // namespace memlink
