// The records that a slave has logged and not yet applied.
#include "engine/store/backlog.h"

#include <vector>

#include "base/give_way.h"
#include "base/guarded.h"
#include "engine/list/budget.h"

namespace memlink {
namespace {

// A read of the list waits for its backlog, and so does a promotion. So a slave that cannot keep up
// takes records more slowly once they would last about this long.
constexpr int64_t kMaxQueuedWork = 2000 * Budget::kMillisecond;

size_t CostOf(const Backlog::Record& record) {
  return record.bytes.size() + record.other_key.size() + 2 * sizeof record;
}

}  // namespace

void Backlog::SetSchedule(Schedule schedule) {
  const LockGuard guard(mutex_);
  schedule_ = std::move(schedule);
}

std::shared_ptr<Backlog::Queue> Backlog::Find(std::string_view key) const {
  const LockGuard guard(mutex_);
  const auto found = queues_.find(key);
  return found != queues_.end() ? found->second : nullptr;
}

Status Backlog::MakeRoom(std::string_view key, size_t bytes) {
  for (LockGuard guard(mutex_); !queues_.empty(); guard.lock()) {
    auto full = queues_.find(key);
    if (bytes_ + bytes > kMaxBytes) {
      if (full == queues_.end()) full = queues_.begin();
    } else if (full == queues_.end() ||
               full->second->last_work * std::ssize(full->second->records) <= kMaxQueuedWork) {
      break;
    }
    const std::string full_key = full->first;
    const uint64_t line = full->second->records.front().line;
    guard.unlock();
    MEMLINK_TRY(CatchUpTo(full_key, line));
  }
  return {};
}

Backlog::Record& Backlog::Push(std::string_view key, Record record) {
  auto found = queues_.find(key);
  if (found == queues_.end()) found = queues_.emplace(key, std::make_shared<Queue>()).first;
  Record& pushed = found->second->records.emplace_back(std::move(record));
  ++size_;
  bytes_ += CostOf(pushed);
  return pushed;
}

// Undoes a Push, which has failed if `pushed` is null.
void Backlog::DropLast(std::string_view key, const Record* pushed) {
  const auto found = queues_.find(key);
  if (found == queues_.end()) return;
  if (pushed != nullptr) {
    --size_;
    bytes_ -= CostOf(*pushed);
    found->second->records.pop_back();
  }
  if (found->second->records.empty()) queues_.erase(found);
}

Status Backlog::Add(std::string_view key, std::string_view bytes, FunctionRef<Status(Record&)> log,
                    std::string_view second_key) {
  if (second_key == key) second_key = {};
  Record record{std::string(bytes), 0, 0, std::string(second_key)};
  MEMLINK_TRY(MakeRoom(key, CostOf(record)));
  LockGuard guard(mutex_);
  Record* added = nullptr;
  Record* marker = nullptr;
  // Queued first, as whoever sees the record in the log must find it here.
  Status status = Guarded([&] {
    mutex_.AssertHeld();
    added = &Push(key, std::move(record));
    if (!second_key.empty()) marker = &Push(second_key, {{}, 0, 0, std::string(key)});
    return log(*added);
  });
  if (!status.ok()) {
    DropLast(key, added);
    DropLast(second_key, marker);
    return status;
  }
  if (marker != nullptr) marker->line = added->line;
  // Catching up the marker's list applies the record too.
  const std::string_view last = marker != nullptr ? second_key : key;
  if (schedule_ && schedule_(last)) return {};
  guard.unlock();
  return CatchUp(last);
}

Status Backlog::CatchUp(std::string_view key) {
  LockGuard guard(mutex_);
  const auto found = queues_.find(key);
  if (found == queues_.end()) return {};
  const uint64_t last_line = found->second->records.back().line;
  guard.unlock();
  return CatchUpTo(key, last_line);
}

Status Backlog::CatchUpAll() {
  std::vector<std::pair<std::string, uint64_t>> last_lines;
  {
    const LockGuard guard(mutex_);
    last_lines.reserve(queues_.size());
    for (const auto& [key, queue] : queues_)
      last_lines.emplace_back(key, queue->records.back().line);
    has_failed_ = false;
  }
  for (const auto& [key, line] : last_lines) MEMLINK_TRY(CatchUpTo(key, line));
  return {};
}

Status Backlog::CatchUpTo(std::string_view key, uint64_t last_line) {
  // Renames can form a chain of any length, so this is no recursion.
  std::vector<Goal> goals = {{std::string(key), last_line}};
  while (!goals.empty()) {
    std::optional<Goal> prerequisite;
    MEMLINK_TRY(Advance(goals.back(), prerequisite));
    prerequisite ? goals.push_back(std::move(*prerequisite)) : goals.pop_back();
  }
  return {};
}

std::optional<Backlog::Goal> Backlog::Prerequisite(const Record& record) const {
  const auto other = queues_.find(record.other_key);
  if (other == queues_.end()) return std::nullopt;
  const uint64_t end = record.line + (record.bytes.empty() ? 1 : 0);
  if (other->second->records.front().line >= end) return std::nullopt;
  return Goal(record.other_key, end - 1);
}

Status Backlog::Advance(const Goal& goal, std::optional<Goal>& prerequisite) {
  const auto& [key, last_line] = goal;
  const std::shared_ptr<Queue> queue = Find(key);
  if (!queue) return {};
  for (;; GiveWay()) {
    const LockGuard turn(queue->turn);
    LockGuard guard(mutex_);
    if (queue->records.empty() || queue->records.front().line > last_line) return {};
    const Record& record = queue->records.front();
    if ((prerequisite = Prerequisite(record))) return {};
    guard.unlock();
    int64_t work = 0;
    const auto apply = [&] { return record.bytes.empty() ? Status() : apply_(record, work); };
    if (Status status = Guarded(apply); !status.ok()) {
      has_failed_ = true;
      return status;
    }
    guard.lock();
    queue->last_work = work;
    bytes_ -= CostOf(record);
    queue->records.pop_front();
    if (queue->records.empty()) queues_.erase(queues_.find(key));
    --size_;
  }
}

void Backlog::Clear() {
  for (LockGuard guard(mutex_); !queues_.empty();) {
    const std::shared_ptr<Queue> queue = queues_.begin()->second;
    guard.unlock();
    const LockGuard turn(queue->turn);
    guard.lock();
    // Nothing is added meanwhile, so it is still the first unless it has run empty.
    if (queue->records.empty()) continue;
    size_ -= queue->records.size();
    for (const Record& record : queue->records) bytes_ -= CostOf(record);
    queue->records.clear();
    queues_.erase(queues_.begin());
  }
  has_failed_ = false;
}

}  // namespace memlink
