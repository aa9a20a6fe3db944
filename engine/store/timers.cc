// The lists that something is due for.
#include "engine/store/timers.h"

#include "base/guarded.h"

namespace memlink {

void TimerQueue::Set(Entry& entry, uint32_t time) {
  const uint32_t old = Get(entry);
  if (time == old) return;
  const LockGuard guard(mutex_);
  if (old == 0) {
    queue_.emplace(time, &entry);
  } else if (time == 0) {
    queue_.erase({old, &entry});
  } else {
    Rekey({old, &entry}, {time, &entry});
  }
  *time_of_(entry) = time;
}

Status TimerQueue::Set(Entry& entry, uint32_t time, Commit commit) {
  const uint32_t old = Get(entry);
  if (time == old) return commit();
  LockGuard guard(mutex_);
  if (time != 0) queue_.emplace(time, &entry);
  guard.unlock();
  Status status = Guarded(commit);
  guard.lock();
  queue_.erase({status.ok() ? old : time, &entry});
  if (status.ok()) *time_of_(entry) = time;
  return status;
}

void TimerQueue::Rekey(const Queue::value_type& from, const Queue::value_type& to) {
  Queue::node_type node = queue_.extract(from);
  node.value() = to;
  queue_.insert(std::move(node));
}

bool TimerQueue::Test(Entry& entry, ChunkTest test) {
  const uint32_t time = Get(entry);
  if (time == 0) return false;
  const LockGuard guard(mutex_);
  const auto& element = *queue_.find({time, &entry});
  return test(&element, sizeof element);
}

void TimerQueue::Relocate(Entry& entry) {
  const uint32_t time = Get(entry);
  const LockGuard guard(mutex_);
  Queue fresh({{time, &entry}}, queue_.get_allocator());
  queue_.erase({time, &entry});
  queue_.merge(fresh);
}

void TimerQueue::Pass(Entry& from, Entry& to) {
  const uint32_t time = Get(from);
  if (time == 0) return;
  const LockGuard guard(mutex_);
  Rekey({time, &from}, {time, &to});
}

size_t TimerQueue::size() const {
  const LockGuard guard(mutex_);
  return queue_.size();
}

std::vector<std::string> TimerQueue::FirstKeys(size_t most) const {
  std::vector<std::string> keys;
  const LockGuard guard(mutex_);
  for (auto next = queue_.begin(); next != queue_.end() && keys.size() < most; ++next)
    keys.emplace_back(next->second->key());
  return keys;
}

bool TimerQueue::ServeNext(uint32_t now, FunctionRef<Status(const std::string& key)> serve) {
  LockGuard guard(mutex_);
  const Queue::value_type passed = std::exchange(passed_, {});
  const auto next = queue_.upper_bound(passed);
  if (next == queue_.end() || next->first > now) return false;
  const Queue::value_type tried = *next;
  const std::string key(tried.second->key());
  guard.unlock();
  const Status status = serve(key);
  if (!status.ok() && status.code() != Code::kBusy) return false;
  passed_ = status.ok() ? passed : tried;
  return true;
}

}  // namespace memlink
