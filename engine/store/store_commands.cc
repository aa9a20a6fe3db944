// The handlers of the ON_STORE commands of the table, but for those that put an entry into the
// catalog, which are in store_entries.cc, and those on many keys, which are in store_prefixes.cc.
#include <fmt/format.h>

#include "base/text.h"
#include "engine/list/merge.h"
#include "engine/store/list_stats.h"
#include "engine/store/store.h"
#include "wire/command_parser.h"
#include "wire/lifetime.h"
#include "wire/list_options.h"

namespace memlink {
namespace {

// Each list is compared with the one that has the most fields.
Status CheckAllMergeable(std::span<const std::string_view> keys,
                         std::span<const List* const> lists) {
  const auto options_at = [&](size_t i) -> auto& { return lists[i]->schema().options(); };
  std::optional<size_t> widest;
  for (size_t i = 0; i < lists.size(); ++i) {
    if (lists[i] == nullptr) continue;
    if (options_at(i).queue) {
      return BadArgument(fmt::format(
          "list {} is a queue, whose ties go by arrival, so it cannot be merged", Quote(keys[i])));
    }
    if (!options_at(i).is_ordered()) {
      return BadArgument(fmt::format(
          "list {} was made without sorted or order=, so it cannot be merged", Quote(keys[i])));
    }
    if (widest && &options_at(*widest) != &options_at(i)) {
      if (const Status status = CheckMergeable(options_at(*widest), options_at(i)); !status.ok()) {
        return BadArgument(fmt::format("lists {} and {} {}, so they cannot be merged",
                                       Quote(keys[*widest]), Quote(keys[i]), status.message()));
      }
    }
    if (!widest || options_at(i).field_count > options_at(*widest).field_count) widest = i;
  }
  return {};
}

}  // namespace

Status Store::HandleRmkey(Run& run) {
  return WriteList(run, [&](const Catalog::Ref& entry, uint32_t cut) {
    return RemoveList(entry, run.caller.source, cut);
  });
}

Status Store::HandleExpire(Run& run) {
  const Command& command = run.command;
  const Source source = run.caller.source;
  return WriteList(run, [&](const Catalog::Ref& entry, uint32_t cut) {
    Command logged = command;
    if (source == Source::kClient) {
      const uint32_t now = clock_.Now();
      logged.exptime =
          command.is_span ? EndOfSpan(command, now) : clock_.ExpiryOf(command.exptime, now);
    }
    return timers_.expiries.Set(*entry, logged.exptime, [&] { return Log(logged, source, cut); });
  });
}

Status Store::HandleMerge(Run& run) {
  const ThreadKind thread_kind = run.caller.thread_kind;
  std::vector<std::string_view> keys;
  MEMLINK_TRY(ParseKeys(run.command, keys));
  if (!run.budget.Spend(std::ssize(keys) * Budget::kNodeScan)) return Status(Code::kSlow);
  std::vector<Catalog::Ref> entries;
  entries.reserve(keys.size());
  for (const std::string_view key : keys) {
    MEMLINK_TRY(AwaitBacklog(key, thread_kind));
    entries.push_back(catalog_.Find(key));
  }
  const auto needs_load = [&](const Catalog::Ref& entry) {
    return entry && entry->is_cold && !entry->removed && !IsExpired(*entry);
  };
  std::vector<Catalog::Ref> missing;
  // The second attempt has loaded the lists one by one, and so kept no other from its readers.
  for (int attempt = 0; attempt < 2; ++attempt) {
    for (const Catalog::Ref& entry : std::exchange(missing, {})) {
      const LockGuard guard(entry->lock);
      if (needs_load(entry)) MEMLINK_TRY(LoadFor(run, *entry));
    }
    const ListGuards guards(entries, /*exclusive=*/false, thread_kind);
    if (!guards.held()) return Status(Code::kSlow);
    std::ranges::copy_if(entries, std::back_inserter(missing), needs_load);
    if (missing.empty()) return MergeEntries(keys, entries, run);
    if (!run.caller.may_load) return Status(Code::kSlow);
  }
  // They do not fit together, so they are held in memory past the limit.
  const ListGuards guards(entries, /*exclusive=*/true, ThreadKind::kLongWork);
  for (const Catalog::Ref& entry : entries) {
    if (needs_load(entry)) MEMLINK_TRY(LoadFor(run, *entry));
  }
  return MergeEntries(keys, entries, run);
}

Status Store::MergeEntries(std::span<const std::string_view> keys,
                           std::span<const Catalog::Ref> entries, Run& run) {
  std::vector<const List*> lists;
  lists.reserve(keys.size());
  for (const Catalog::Ref& entry : entries) {
    if (entry && entry->removed) return Status(Code::kAgain);
    if (entry && cold_) entry->cold_state().NoteUse();
    lists.push_back(entry && !entry->is_cold && !IsExpired(*entry) ? &entry->list : nullptr);
  }
  MEMLINK_TRY(CheckAllMergeable(keys, lists));
  return Merge(lists, run.command, clock_.UnixMilliseconds(), run.answer.sink, run.budget);
}

Status Store::HandleStat(Run& run) {
  if (run.command.key.empty()) {
    ShowAllLists(catalog_, LineWriter{run.answer.sink});
    return {};
  }
  return ReadList(run, [&](const Entry& entry) {
    ShowList(entry, clock_, waiters_, LineWriter{run.answer.sink});
    return Status();
  });
}

Status Store::HandleClean(Run& run) {
  if (run.caller.thread_kind == ThreadKind::kWorker) return Status(Code::kSlow);
  if (!run.command.key.empty()) {
    const Catalog::Ref entry = catalog_.Find(run.command.key);
    if (!entry || IsExpired(*entry)) return NoList(run.command.key);
    return compactor_.Clean(entry, stopping_);
  }
  return compactor_.CleanAll(stopping_);
}

}  // namespace memlink
