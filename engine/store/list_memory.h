// What lists take, against what they may: `list_memory_max`, and the container's limit.
#pragma once

#include <algorithm>
#include <atomic>

#include "engine/base/settings.h"
#include "engine/list/pool.h"

namespace memlink {

// Two kinds of memory are counted apart. Value indexes only borrow the room that the data leaves,
// so they are never why a write is refused. Keys cannot move to a cold store, so with one they lie
// outside `list_memory_max`. Thread-safe.
class ListMemory {
 public:
  // `source` is `pool`, or in tests something that passes requests on to it.
  ListMemory(const Settings& settings, Pool& pool, std::pmr::memory_resource* source, bool has_cold)
      : settings_(settings),
        pool_(pool),
        indexes_(source),
        keys_(source),
        key_memory_(has_cold ? &keys_ : source) {}

  Pool& pool() { return pool_; }
  std::pmr::memory_resource* index_memory() { return &indexes_; }
  // For entries, and for what else a list has wherever its elements are.
  std::pmr::memory_resource* key_memory() { return key_memory_; }

  // `list_memory_max`, and what counts towards it.
  uint64_t limit_bytes() const {
    return settings_.list_memory_max_bytes.load(std::memory_order_relaxed);
  }
  size_t used_bytes() const { return Without(pool_.used_bytes(), keys_); }
  size_t index_bytes() const { return indexes_.bytes(); }
  // 0 without a cold store.
  size_t key_bytes() const { return keys_.bytes(); }

  // Whether so much more fits beside the data and the indexes.
  bool Fits(size_t more_bytes) const {
    return FitsSetting(more_bytes) && FitsContainer(more_bytes);
  }
  bool FitsContainer(size_t more_bytes) const {
    const uint64_t ceiling = settings_.ceilings.list_bytes.load(std::memory_order_relaxed);
    return ceiling == UINT64_MAX || pool_.used_bytes() + more_bytes <= ceiling;
  }
  // Whether gaps make lists hold much more of the system's memory than `list_memory_max`.
  bool IsSpreadOut() const {
    const uint64_t most = limit_bytes();
    return most != 0 && Without(pool_.span_bytes(), keys_) > most + most / 16 + (1 << 20);
  }
  // Whether the data may grow by so much: through a new write, and through a master's.
  Status Admit(size_t more_bytes) const { return Fits(more_bytes) ? Status() : Judge(more_bytes); }
  Status AdmitReplicated(size_t more_bytes) const;
  // Whether a list could have that size if all others moved to the cold store.
  Status AdmitAlone(size_t list_bytes) const;

 private:
  // An Account for many threads.
  class Share final : public std::pmr::memory_resource {
   public:
    explicit Share(std::pmr::memory_resource* source) : source_(source) {}
    size_t bytes() const { return bytes_.load(std::memory_order_relaxed); }

   private:
    void* do_allocate(size_t bytes, size_t alignment) override;
    void do_deallocate(void* chunk, size_t bytes, size_t alignment) override;
    bool do_is_equal(const memory_resource& other) const noexcept override {
      return this == &other;
    }

    std::pmr::memory_resource* const source_;
    std::atomic<size_t> bytes_ = 0;
  };

  static size_t Without(size_t bytes, const Share& share) {
    return bytes - std::min(bytes, share.bytes());
  }
  bool FitsSetting(size_t more_bytes) const {
    const uint64_t most = limit_bytes();
    return most == 0 || used_bytes() + more_bytes <= most;
  }
  Status Judge(size_t more_bytes) const;
  Status AdmitUnder(uint64_t ceiling, size_t more_bytes) const;

  const Settings& settings_;
  Pool& pool_;
  Share indexes_;
  Share keys_;
  std::pmr::memory_resource* const key_memory_;
};

}  // namespace memlink
