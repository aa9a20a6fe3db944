// The lists that have a lifetime, soonest first. Thread-safe.
#pragma once

#include <cstdint>
#include <mutex>
#include <optional>
#include <set>
#include <string>

#include "common/guarded.h"
#include "engine/catalog.h"

namespace memlink {

// An entry must leave the queue before it is freed.
class ExpiryQueue {
 public:
  explicit ExpiryQueue(std::pmr::memory_resource* memory) : queue_(memory) {}

  // Sets an entry's time of expiry, 0 for none, if `commit` agrees. The caller holds its lock.
  // Throws std::bad_alloc, but not for 0.
  Status Set(Entry& entry, uint32_t expires, Commit commit) {
    const uint32_t old = entry.expires;
    if (expires == old) return commit();
    std::unique_lock guard(mutex_);
    if (expires != 0) queue_.emplace(expires, &entry);
    guard.unlock();
    Status status = Guarded(commit);
    guard.lock();
    queue_.erase({status.ok() ? old : expires, &entry});
    if (status.ok()) entry.expires = expires;
    return status;
  }

  // The key of a list that has expired by `now`.
  std::optional<std::string> Due(uint32_t now) {
    const std::lock_guard guard(mutex_);
    if (queue_.empty() || queue_.begin()->first > now) return std::nullopt;
    return std::string(queue_.begin()->second->key());
  }

 private:
  std::mutex mutex_;
  std::pmr::set<std::pair<uint32_t, Entry*>> queue_;
};

}  // namespace memlink
