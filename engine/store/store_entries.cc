// The commands that put an entry into the catalog: `create`, `create=`, `rename` and `alter`.
//
// Each is one record of the log, and one step in the catalog. `rename` and `alter` make an *heir*,
// a new entry that replaces the list's old one. A command that has waited for the old entry's lock
// finds it removed, and looks the key up again.
#include <fmt/format.h>

#include "base/guarded.h"
#include "base/hash.h"
#include "base/on_exit.h"
#include "base/text.h"
#include "engine/base/slice.h"
#include "engine/list/list_copy.h"
#include "engine/store/store.h"
#include "wire/list_options.h"

namespace memlink {
namespace {

Status ListExists(std::string_view key, std::string_view remedy) {
  return {Code::kExists, fmt::format("list {} exists; {}", Quote(key), remedy)};
}

int64_t DataBytesOf(const Entry& entry) { return Catalog::UsageOf(entry).data_bytes(); }

// About what the elements take in the other format, of which `kept` stay.
size_t BytesOfCopy(const Sequence& source, const Schema& target, uint64_t kept) {
  if (kept == 0) return 0;
  const uint64_t each = (source.usage().used_bytes + source.size() - 1) / source.size() +
                        target.mask_bytes() - source.schema().mask_bytes();
  return kept * each + kept * each / 8;
}

}  // namespace

// An `alter` that is under way.
struct Store::Alteration {
  Alteration() = default;
  Alteration(const Alteration&) = delete;
  Alteration& operator=(const Alteration&) = delete;
  ~Alteration() {
    if (!copy) return;
    const LockGuard guard(entry->lock);
    copy.reset();
  }

  Catalog::Ref entry;
  Catalog::Ref heir;
  std::optional<ListCopy> copy;  // Unless the heir can take the blocks as they are.
  bool is_done = false;
  bool has_waiters = false;
};

Status Store::Publish(const Catalog::Ref& entry, uint32_t expires,
                      std::span<const Catalog::Ref> replaced, Commit commit) {
  Status status = Guarded([&] {
    timers_.expiries.Set(*entry, expires);
    if (entry->aging_time() != nullptr) timers_.agings.Set(*entry, UINT32_MAX);
    if (entry->queue_state() != nullptr)
      timers_.queues.Set(*entry, static_cast<uint32_t>(Checksum(entry->key())) | 1);
    return catalog_.Add(entry, replaced, [&] {
      MEMLINK_TRY(commit());
      for (const Catalog::Ref& old : replaced) indexer_.Forget(old->key());
      return Status();
    });
  });
  for (const Catalog::Ref& gone : status.ok() ? replaced : std::span(&entry, 1)) NoteRemoval(*gone);
  return status;
}

Status Store::Load(const Catalog::Ref& entry, uint32_t expires) {
  const LockGuard guard(entry->lock);
  Status status = Publish(entry, expires, {}, [] { return Status(); });
  if (status.code() == Code::kNoMemory) throw std::bad_alloc();
  if (status.ok() && entry->aging_time() != nullptr) ScheduleAging(*entry);
  return status;
}

Status Store::HandleCreate(Run& run) {
  const Command& command = run.command;
  const Source source = run.caller.source;
  MEMLINK_TRY(Reap(command.key, run.caller));
  const Catalog::Ref entry = catalog_.NewEntry(command.key, command.options);
  const LockGuard guard(entry->lock);
  Status status = Publish(entry, 0, {}, [&] {
    MEMLINK_TRY(CheckMemory(*entry, 0, run));
    entry->cut = CutOf(run.caller);
    return Log(command, source, entry->cut);
  });
  return status.code() == Code::kExists ? ListExists(command.key, "rmkey removes it") : status;
}

Status Store::CreateAndWrite(Run& run) {
  const Catalog::Ref entry = catalog_.NewEntry(run.command.key, run.command.options);
  const LockGuard guard(entry->lock);
  std::optional<Usage> published;
  // Nobody can find the list before it is logged, so a write that fails just lets go of it.
  const auto publish = [&](const Command& logged) {
    Status status = Publish(entry, 0, {}, [&] {
      entry->cut = CutOf(run.caller);
      return LogChange(*entry, logged, run.caller.source, entry->cut);
    });
    published = Catalog::UsageOf(*entry);
    return status.code() == Code::kExists ? Status(Code::kAgain) : status;
  };
  MEMLINK_TRY(ApplyWrite(*entry, run, NowFor(entry->list.schema()), /*is_new_list=*/true, publish));
  if (published) Settle(entry, *published);
  return {};
}

Status Store::HandOver(std::span<const Catalog::Ref> replaced, const Catalog::Ref& heir,
                       bool is_copy, const Command& logged, Source source, uint32_t cut) {
  Entry& old = *replaced[0];
  const LockGuard guard(heir->lock);
  heir->cut = cut;
  if (QueueState* queue = heir->queue_state())
    queue->last_write_ms = old.queue_state()->last_write_ms;
  MEMLINK_TRY(Publish(heir, old.expires, replaced, [&] { return Log(logged, source, cut); }));
  const Usage before = Catalog::UsageOf(*heir);
  // After a copy, the old entry keeps its blocks for a dump that still needs them.
  if (!is_copy) {
    heir->list.sequence().TakeOver(old.list.sequence());
    snapshot_.Follow(old, heir);
    heir->list.DropSurplus();
  }
  indexer_.Adopt(*heir);
  compactor_.Consider(heir, heir->list.sequence().is_compacting());
  Settle(heir, before);
  return {};
}

Status Store::HandleRename(Run& run) {
  const Command& command = run.command;
  const Source source = run.caller.source;
  MEMLINK_TRY(Reap(command.new_key, run.caller));
  const Catalog::Ref entries[] = {catalog_.Find(command.key), catalog_.Find(command.new_key)};
  const auto& [entry, other] = entries;
  if (!entry) return NoList(command.key);
  const ListGuards guards(entries, /*exclusive=*/true, run.caller.thread_kind);
  if (!guards.held()) return Status(Code::kSlow);
  const uint32_t cut = CutOf(run.caller);
  MEMLINK_TRY(PrepareWrite(entry, source, cut));
  if (other) {
    if (!PrepareWrite(other, Source::kOwnLog, cut).ok()) return Status(Code::kAgain);
    if (!command.replaces) return ListExists(command.new_key, "add replace to rename over it");
    if (&*other == &*entry) return {};
  }
  if (cold_) MEMLINK_TRY(LoadForWrite(run, *entry));
  const Catalog::Ref heir = catalog_.NewEntry(command.new_key, entry->list.schema().options());
  if (namespaces().QuotaOf(command.key).id != namespaces().QuotaOf(command.new_key).id) {
    const int64_t growth = DataBytesOf(*entry) - (other ? DataBytesOf(*other) : 0);
    if (growth > 0) MEMLINK_TRY(CheckQuota(*heir, growth, source));
  }
  Status status =
      HandOver({entries, other ? 2U : 1U}, heir, /*is_copy=*/false, command, source, cut);
  // Somebody has made a list with the new key meanwhile.
  return status.code() == Code::kExists ? Status(Code::kAgain) : status;
}

Status Store::HandleAlter(Run& run) {
  Alteration alteration;
  while (!alteration.is_done) {
    if (alteration.has_waiters) YieldToWaiters();
    if (alteration.copy) memory_.pool().Prefault();
    if (alteration.copy && stopping_) return {Code::kBusy, "the server is stopping"};
    MEMLINK_TRY(WriteList(run, [&](const Catalog::Ref& entry, uint32_t cut) {
      if (!alteration.entry) {
        MEMLINK_TRY(BeginAlteration(entry, run, alteration));
      } else if (&*entry != &*alteration.entry || !alteration.copy->is_current()) {
        return Status(Code::kAgain);
      }
      return alteration.is_done ? Status() : AdvanceAlteration(entry, cut, run, alteration);
    }));
  }
  return {};
}

Status Store::BeginAlteration(const Catalog::Ref& entry, Run& run, Alteration& alteration) {
  List& list = entry->list;
  const ListOptions& old = list.schema().options();
  ListOptions options = old;
  MEMLINK_TRY(Alter(run.command, options));
  alteration.is_done = options == old;
  if (alteration.is_done) return {};
  alteration.entry = entry;
  alteration.heir = catalog_.NewEntry(entry->key(), options);
  const uint64_t surplus = list.SurplusUnder(options);
  const bool changes_masks = options.fields != old.fields;
  Budget slice(WorkAllowance::kQuickUnits);
  if (!changes_masks && list.SpendOnChanges(surplus, slice).ok())
    return list.SpendOnChanges(surplus, run.budget);

  const uint64_t kept = list.sequence().size() - surplus;
  const bool is_quick = list.SpendOnChanges(kept, run.budget).ok();
  if (!is_quick && run.caller.thread_kind == ThreadKind::kWorker) return Status(Code::kSlow);
  Sequence& target = alteration.heir->list.sequence();
  const size_t bytes = BytesOfCopy(list.sequence(), target.schema(), kept);
  // The copy is the server's affair. The namespace pays only for what stays.
  const int mask_growth = target.schema().mask_bytes() - list.schema().mask_bytes();
  if (mask_growth > 0) MEMLINK_TRY(CheckQuota(*entry, kept * mask_growth, run.caller.source));
  if (cold_) MEMLINK_TRY(MakeRoomInCold(bytes, run));
  // A lower `max` is a way to get back under list_memory_max, so that limit does not refuse it.
  const bool is_replay = run.caller.source == Source::kOwnLog && run.caller.record == nullptr;
  const Status room = changes_masks && IsNew(run.caller.source) ? CheckRoom(bytes, run)
                      : is_replay                               ? Status()
                                                                : memory_.AdmitReplicated(bytes);
  if (!room.ok()) {
    return {room.code(), fmt::format("alter needs {} bytes for a copy of the list, but {}", bytes,
                                     room.message())};
  }
  alteration.copy.emplace(
      list.sequence(), target,
      list.sequence().has_index() && memory_.Fits(bytes + ValueIndex::BytesFor(kept)));
  return {};
}

Status Store::AdvanceAlteration(const Catalog::Ref& entry, uint32_t cut, Run& run,
                                Alteration& alteration) {
  bool more = alteration.copy.has_value();
  // A worker has the budget for all of it.
  do {
    if (more) RunSlice([&] { return more = alteration.copy->Step(); });
  } while (more && run.caller.thread_kind == ThreadKind::kWorker);
  alteration.has_waiters = more && entry->lock.contended();
  if (more) return {};
  Command logged = run.command;
  logged.options = alteration.heir->list.schema().options();
  logged.altered = kAltersAll;
  Status status = HandOver({&entry, 1}, alteration.heir, alteration.copy.has_value(), logged,
                           run.caller.source, cut);
  // The start of a dump is no reason to copy all again.
  if (status.code() == Code::kAgain && alteration.copy) return {};
  alteration.is_done = status.ok();
  if (status.ok()) replay_work_ += run.budget.spent();
  return status;
}

}  // namespace memlink
