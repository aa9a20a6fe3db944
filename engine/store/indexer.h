// Builds value indexes where there is room for them, and gives them up when the data needs it.
//
// A build starts only if the whole index will fit, beside the other builds under way. The estimate
// is a little high, so an index that was given up is not built again until memory has been freed.
// Only its builder ends an unfinished index.
#pragma once

#include <atomic>
#include <map>
#include <string>

#include "base/mutex.h"
#include "engine/store/catalog.h"
#include "engine/store/list_guard.h"
#include "engine/store/list_memory.h"

namespace memlink {

// Thread-safe, and starts no thread.
class Indexer {
 public:
  // Which limits an index must keep to.
  enum class Limits { kAll, kContainerOnly };

  Indexer(Catalog& catalog, const ListMemory& memory, const std::atomic<bool>& stop)
      : catalog_(catalog), memory_(memory), stop_(stop) {}

  // Fails with kNoMemory if the command has to do without, and with kSlow if a worker's budget does
  // not cover it. Throws std::bad_alloc.
  Status Build(const Catalog::Ref& entry, ThreadKind thread_kind, Budget& budget, Limits limits);
  // Drops one of the smaller indexes, whose list costs least to scan, and passes over lists that a
  // long command holds. Returns whether it is worth another call. Throws std::bad_alloc.
  bool GiveUpOne();
  // For a list that is being removed.
  void Forget(std::string_view key);
  // For a list that has got its index under another entry. It drops one that is unfinished. The
  // caller holds the entry's lock.
  void Adopt(Entry& entry) noexcept;

  bool has_any() const { return count_.load(std::memory_order_relaxed) != 0; }
  uint64_t builds() const { return builds_; }
  uint64_t given_up() const { return given_up_; }

 private:
  bool Fits(size_t more_bytes, Limits limits) const {
    return limits == Limits::kAll ? memory_.Fits(more_bytes) : memory_.FitsContainer(more_bytes);
  }
  // Does a slice of the build, or all that is left. Needs the entry's lock.
  Status Advance(Entry& entry, Limits limits, bool in_one_go, bool& more);
  // Notes a finished index. Throws std::bad_alloc.
  void Remember(const Entry& entry);
  bool GiveUp(const std::string& key);

  Catalog& catalog_;
  const ListMemory& memory_;
  const std::atomic<bool>& stop_;
  std::atomic<size_t> reserved_bytes_ = 0;  // For the builds under way.
  std::atomic<uint64_t> builds_ = 0;
  std::atomic<uint64_t> given_up_ = 0;

  Mutex mutex_;  // Taken after an entry's lock.
  // The sizes of finished indexes by key, as they were built. A list may have dropped its own
  // since.
  std::map<std::string, size_t, std::less<>> built_ GUARDED_BY(mutex_);
  std::atomic<size_t> count_ = 0;  // Of those, for reading without the lock.
};

}  // namespace memlink
