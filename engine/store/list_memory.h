// What lists take, against what they may: `list_memory_max`, and the container's limit.
#pragma once

#include <algorithm>
#include <atomic>

#include "engine/base/settings.h"
#include "engine/list/pool.h"

namespace memlink {

// It is also the memory of the value indexes, which it counts apart. They only borrow the room that
// the data leaves, so they are never why a write is refused. Thread-safe.
class ListMemory final : public std::pmr::memory_resource {
 public:
  // `source` is `pool`, or in tests something that passes requests on to it.
  ListMemory(const Settings& settings, Pool& pool, std::pmr::memory_resource* source)
      : settings_(settings), pool_(pool), source_(source) {}

  Pool& pool() { return pool_; }
  size_t index_bytes() const { return index_bytes_.load(std::memory_order_relaxed); }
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
    const uint64_t most = settings_.list_memory_max_bytes.load(std::memory_order_relaxed);
    return most != 0 && pool_.span_bytes() > most + most / 16 + (1 << 20);
  }
  // Whether the data may grow by so much: through a new write, and through a master's.
  Status Admit(size_t more_bytes) const { return Fits(more_bytes) ? Status() : Judge(more_bytes); }
  Status AdmitReplicated(size_t more_bytes) const;

 private:
  bool FitsSetting(size_t more_bytes) const {
    const uint64_t most = settings_.list_memory_max_bytes.load(std::memory_order_relaxed);
    return most == 0 || pool_.used_bytes() + more_bytes <= most;
  }
  Status Judge(size_t more_bytes) const;
  size_t data_bytes() const;

  void* do_allocate(size_t bytes, size_t alignment) override;
  void do_deallocate(void* chunk, size_t bytes, size_t alignment) override;
  bool do_is_equal(const memory_resource& other) const noexcept override { return this == &other; }

  const Settings& settings_;
  Pool& pool_;
  std::pmr::memory_resource* const source_;
  std::atomic<size_t> index_bytes_ = 0;
};

}  // namespace memlink
