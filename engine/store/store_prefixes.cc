// The commands on all keys that have a prefix: `lists`, `items` and `rmprefix`.
#include <fmt/format.h>

#include <thread>

#include "base/give_way.h"
#include "base/guarded.h"
#include "base/text.h"
#include "engine/store/store.h"
#include "wire/errors.h"
#include "wire/key_line.h"

namespace memlink {
namespace {

constexpr size_t kKeysPerRemovalSlice = 64;
// A move pauses a bucket for some milliseconds, and then it is another shard's.
constexpr auto kPauseCheckTime = std::chrono::milliseconds(1);
constexpr int kMaxPauseChecks = 1000;

}  // namespace

bool Store::Owns(std::string_view key) const {
  const Fence* fence = binlog_ != nullptr ? binlog_->fence() : nullptr;
  return fence == nullptr || fence->Owns(BucketOf(key));
}

uint64_t Store::ScanKeys(bool of_items, const KeyScanStep& step, std::vector<std::string>& keys) {
  uint64_t cursor = 0;
  if (of_items) {
    cursor = served_items_->ScanKeys(step, keys);
  } else {
    std::vector<Catalog::Ref> entries;
    cursor = catalog_.Scan(step, entries);
    for (const Catalog::Ref& entry : entries) {
      if (!IsExpired(*entry)) keys.emplace_back(entry->key());
    }
  }
  std::erase_if(keys, [&](const std::string& key) { return !Owns(key); });
  return cursor;
}

Status Store::ShowKeys(bool of_items, Run& run) {
  KeyScanStep step{run.command.cursor, run.command.count, run.command.prefix};
  if (run.answer.viewer != nullptr) step.viewer = *run.answer.viewer;
  const size_t work =
      step.WorkAmong(of_items ? served_items_->item_count() : catalog_.list_count());
  if (!run.budget.Spend(static_cast<int64_t>(work) * Budget::kKeyScan)) return Status(Code::kSlow);
  std::vector<std::string> keys;
  run.answer.sink.AddLine(std::to_string(ScanKeys(of_items, step, keys)));
  for (const std::string& key : keys) run.answer.sink.AddLine(LineOfKey(key));
  return {};
}

Status Store::HandleLists(Run& run) { return ShowKeys(/*of_items=*/false, run); }

Status Store::HandleItems(Run& run) { return ShowKeys(/*of_items=*/true, run); }

// Each removal is a write of its own, as if a client had sent it. So the log, slaves and moves need
// to know nothing of prefixes.
Status Store::HandleRmprefix(Run& run) {
  const Command& command = run.command;
  if (command.prefix.empty())
    return BadArgument("the prefix is empty, and so would match every key");
  if (run.caller.thread_kind == ThreadKind::kWorker) return Status(Code::kSlow);
  uint64_t& removed = run.answer.number = 0;
  Status status = Guarded([&] {
    KeyScanStep step{0, kKeysPerRemovalSlice, command.prefix};
    do {
      if (stopping_) return Status(Code::kBusy, "the server is stopping");
      if (snapshot_.backed_up()) snapshot_.Flush();
      std::vector<std::string> keys;
      step.cursor = ScanKeys(command.on_items, step, keys);
      for (const std::string& key : keys) MEMLINK_TRY(RemoveOwnKey(command.on_items, key, removed));
      GiveWay();
    } while (step.cursor != 0);
    return Status();
  });
  if (status.ok() || removed == 0) return status;
  return {status.code(),
          fmt::format("{}; rmprefix has stopped after removing {}", Explain(status), removed)};
}

Status Store::RemoveOwnKey(bool is_item, std::string_view key, uint64_t& removed) {
  for (int checks = 0; Owns(key); ++checks) {
    Status status = is_item ? RemoveItem(key, removed) : RemoveListAt(key, removed);
    if (status.code() != Code::kBusy || checks == kMaxPauseChecks || stopping_) return status;
    std::this_thread::sleep_for(kPauseCheckTime);
  }
  return {};
}

Status Store::RemoveItem(std::string_view key, uint64_t& removed) {
  const uint32_t now = served_items_->Now();
  Cache::Slot slot(*served_items_, key);
  if (slot.Live(now) == nullptr) return {};
  MEMLINK_TRY(slot.Erase(Lru::Reason::kRemoved, now));
  ++removed;
  return {};
}

Status Store::RemoveListAt(std::string_view key, uint64_t& removed) {
  Command removal;
  removal.op = Op::kRmkey;
  removal.key = key;
  Status status = Repeat(removal, {ThreadKind::kBackground, Source::kClient});
  if (status.ok()) ++removed;
  return status.code() == Code::kNoList ? Status() : status;
}

}  // namespace memlink
