// Compacts lists a slice at a time. Thread-safe, and starts no thread.
#pragma once

#include <atomic>
#include <deque>

#include "base/mutex.h"
#include "engine/base/settings.h"
#include "engine/store/catalog.h"
#include "engine/store/snapshot.h"

namespace memlink {

class Compactor {
 public:
  Compactor(const Settings& settings, Catalog& catalog, Snapshot& snapshot)
      : settings_(settings), catalog_(catalog), snapshot_(snapshot) {}

  // To be called under the entry's lock after each write. With `resumes`, the list was being
  // compacted under another entry.
  void Consider(const Catalog::Ref& entry, bool resumes = false) noexcept;
  // Does one slice for the list whose turn it is. Returns whether there was one.
  bool Step();
  // Compacts a list from its head to its end before returning, or until `stop` is set.
  Status Clean(const Catalog::Ref& entry, const std::atomic<bool>& stop);

  Status CleanAll(const std::atomic<bool>& stop);

  uint64_t finished() const { return finished_; }

 private:
  // Sets `more` to whether any work is left.
  Status Slice(Entry& entry, bool restart, bool& more);

  const Settings& settings_;
  Catalog& catalog_;
  Snapshot& snapshot_;
  std::atomic<uint64_t> finished_ = 0;
  Mutex mutex_;
  std::deque<Catalog::Ref> queue_ GUARDED_BY(mutex_);  // A list is in it at most once.
};

}  // namespace memlink
