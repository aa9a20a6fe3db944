// The namespaces that are in force, and what each has used.
//
// Every list and every item remembers the id of the namespace that it is counted in. It gets that
// id under the lock of its stripe in the key table. When the prefixes change, a *recount* passes
// over all stripes and gives each key its new id. So a key is either met by the recount, or has
// got its id from the new table. Quotas do not apply until the recount is done.
#pragma once

#include <atomic>
#include <memory>
#include <optional>

#include "base/function_ref.h"
#include "base/mutex.h"
#include "base/thread_number.h"
#include "base/zeroed_array.h"
#include "engine/base/namespace_table.h"

namespace memlink {

// Thread-safe. Until a file is installed, each call costs one load.
class Namespaces {
 public:
  // What a namespace holds now. The bytes of lists leave out their value indexes.
  enum Gauge { kLists, kListBytes, kItems, kItemBytes, kGauges };
  // What has happened to it. `stats reset` zeroes these.
  enum Event { kRequests, kHits, kMisses, kEvictions, kDenials, kLackOfMemory, kEvents };

  // The limits of a key's namespace.
  struct Quota {
    NamespaceId id = 0;
    std::string_view prefix;  // A part of the key.
    uint64_t list_memory_max = kNoQuota;
    uint64_t cache_size = kNoQuota;
  };

  // For one thread at a time. A namespace whose prefix stays keeps its figures. Fails with kBusy if
  // recounts have yet to free enough ids. Throws std::bad_alloc.
  Status Install(NamespaceFile file);

  // It changes with each Install.
  uint64_t version() const { return version_.load(std::memory_order_acquire); }
  // Null before the first Install. It is valid until this thread next calls table or QuotaOf.
  const NamespaceTable* table() const { return version() != 0 ? CachedTable() : nullptr; }
  // The same for as long as the caller likes.
  std::shared_ptr<const NamespaceTable> SharedTable() const;
  // The id that the key is counted in, if the caller has it, spares the search.
  Quota QuotaOf(std::string_view key, NamespaceId counted_in = 0) const {
    return version() != 0 ? FindQuota(key, counted_in) : Quota();
  }

  // The version of the last change of prefixes, if the keys have yet to be recounted for it, or 0.
  uint64_t due_recount() const { return due_recount_.load(std::memory_order_acquire); }
  void NoteRecounted(uint64_t version) const { due_recount_.compare_exchange_strong(version, 0); }

  // Nothing is counted for id 0.
  void Add(NamespaceId id, Gauge gauge, int64_t change) const {
    if (id != 0 && change != 0) figures_->Add(IndexOf(kGaugeShard, id, gauge), change);
  }
  void Count(NamespaceId id, Event event) const {
    if (id != 0) figures_->Add(IndexOf(ThreadNumber() % kEventShards, id, event), 1);
  }
  // These two need an id that is not 0.
  uint64_t Of(NamespaceId id, Gauge gauge) const {
    return figures_->Get(IndexOf(kGaugeShard, id, gauge));
  }
  uint64_t Of(NamespaceId id, Event event) const;
  void ResetEvents() const;

  // The refusal of a write that would take a gauge of bytes beyond its quota, or ok.
  Status Admit(const Quota& quota, Gauge gauge, size_t more_bytes) const noexcept {
    const uint64_t most = gauge == kListBytes ? quota.list_memory_max : quota.cache_size;
    return most == kNoQuota || Of(quota.id, gauge) + more_bytes <= most
               ? Status()
               : RefusalOf(quota, gauge, most);
  }

  // For `stats namespaces`. Throws std::bad_alloc.
  void Show(const Viewer& viewer,
            FunctionRef<void(std::string_view name, std::string_view value)> write) const;

 private:
  // Events are spread by thread, so that workers seldom share a cache line.
  static constexpr size_t kEventShards = 16;
  static constexpr size_t kGaugeShard = kEventShards;
  static constexpr size_t kFiguresInLine = 8;
  static_assert(kGauges <= kFiguresInLine && kEvents <= kFiguresInLine);

  static size_t IndexOf(size_t shard, size_t id, size_t figure) {
    return (shard * kNamespaceIds + id) * kFiguresInLine + figure;
  }
  const NamespaceTable* CachedTable() const;
  Quota FindQuota(std::string_view key, NamespaceId counted_in) const;
  Status RefusalOf(const Quota& quota, Gauge gauge, uint64_t most) const noexcept;
  void ResetEventsOf(NamespaceId id) const;

  std::atomic<uint64_t> version_ = 0;
  mutable std::atomic<uint64_t> due_recount_ = 0;
  std::optional<ZeroedArray<uint64_t>> figures_;  // From the first Install on.
  mutable Mutex mutex_;
  std::shared_ptr<const NamespaceTable> table_ GUARDED_BY(mutex_);
};

}  // namespace memlink
