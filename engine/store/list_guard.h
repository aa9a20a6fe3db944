// How a command takes a list's lock, which depends on the thread that runs it.
#pragma once

#include <algorithm>
#include <deque>
#include <shared_mutex>

#include "base/rw_lock.h"
#include "engine/store/catalog.h"

namespace memlink {

// Which thread runs a command.
enum class ThreadKind {
  kWorker,      // Serves other connections, so it gets kSlow in place of long work or a long wait.
  kBackground,  // May take its time.
  kLongWork,    // The same, for a command known to be long. Workers will not wait for its lock.
};

// Holds an entry's lock in the way that the kind of thread calls for.
class ListGuard {
 public:
  ListGuard(RwLock& lock, bool exclusive, ThreadKind thread_kind)
      : lock_(lock), exclusive_(exclusive), slow_(thread_kind == ThreadKind::kLongWork) {
    if (slow_) lock.BeginSlow();
    if (thread_kind == ThreadKind::kWorker) {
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

// The same for several entries, which may be null or repeat. All who hold several locks take them
// in the order of their addresses.
class ListGuards {
 public:
  // Throws std::bad_alloc.
  ListGuards(std::span<const Catalog::Ref> entries, bool exclusive, ThreadKind thread_kind) {
    std::vector<RwLock*> locks;
    locks.reserve(entries.size());
    for (const Catalog::Ref& entry : entries) {
      if (!entry) continue;
      locks.push_back(&entry->lock);
      // A long command is waited for while no other list is held.
      if (thread_kind != ThreadKind::kWorker && entry->lock.is_slow())
        const std::shared_lock wait(entry->lock);
    }
    std::sort(locks.begin(), locks.end());
    locks.erase(std::unique(locks.begin(), locks.end()), locks.end());
    for (RwLock* lock : locks) {
      if (!guards_.emplace_back(*lock, exclusive, thread_kind).held()) break;
    }
  }

  bool held() const { return guards_.empty() || guards_.back().held(); }

 private:
  std::deque<ListGuard> guards_;
};

}  // namespace memlink
