// The key-value items that are logged, dumped and replicated like lists.
//
// They are part of the data whatever `kv_mode` is, which only decides whether clients see them. So
// changing that setting loses nothing, and a slave passes on what its master sent.
#pragma once

#include <optional>

#include "base/mutex.h"
#include "engine/base/settings.h"
#include "engine/cache/cache.h"
#include "engine/persist/binlog.h"
#include "engine/store/snapshot.h"

namespace memlink {

Cache::Options CacheOptionsOf(const Settings& settings);

// Thread-safe, and starts no thread.
class DurableItems final : private Journal, private SnapshotPart {
 public:
  // Joins `snapshot`, and adds to `replay_work` what Store::replay_work counts. All must outlive
  // it. `cold` may be null.
  DurableItems(const Settings& settings, const LifetimeClock& clock, Snapshot& snapshot,
               ColdStore* cold, std::atomic<uint64_t>& replay_work);
  void AttachLog(Binlog* binlog) { binlog_ = binlog; }

  Cache& cache() { return cache_; }
  // Before a client's write.
  void PrepareCasValues();

 private:
  Status Change(const ItemRecord* record, Source source, uint64_t hash, Item* old,
                bool& saved) noexcept override;
  Status Flush(const ItemRecord& record, Source source, const ItemRecord& before) noexcept override;

  void Open(uint32_t cut, HashRegions regions) override;
  bool Step(FunctionRef<void(const ItemRecord&)> save) override;
  void Close() noexcept override;

  uint32_t cuts() const { return binlog_ != nullptr ? binlog_->cuts() : 0; }
  // Under the lock of flushes.
  void SaveFlushes(const ItemRecord& state);
  // Under the item's lock.
  void Save(const Item& item);
  // Moves the snapshot on by one chain, and clears its marks.
  void PassChain(FunctionRef<void(Item*)> visit_unsaved);

  Snapshot& snapshot_;
  std::atomic<uint64_t>& replay_work_;
  Binlog* binlog_ = nullptr;
  Cache cache_;
  Mutex cas_mutex_;
  std::atomic<uint64_t> cas_term_ = 0;  // 1 more than the promotions for which they are prepared.

  // A snapshot goes through the table in the order of hashes. A writer ahead of it saves the old
  // item first, and marks what it leaves as not needed.
  std::atomic<uint32_t> wanted_cut_ = 0;  // 0 if none is under way.
  std::atomic<HashRegions> regions_;
  std::atomic<uint64_t> cursor_ = 0;
  std::atomic<bool> flushes_saved_ = false;
  std::atomic<uint64_t> flushed_at_cut_ = 0;
};

}  // namespace memlink
