// Turns the room that a container's memory limit leaves into ceilings for lists and items, so that
// the server refuses to grow before the kernel would kill it.
#pragma once

#include <optional>

#include "base/logger.h"
#include "engine/base/cgroup.h"
#include "engine/base/lane.h"
#include "engine/base/settings.h"
#include "engine/base/stat_writer.h"
#include "engine/cache/slabs.h"
#include "engine/list/pool.h"

namespace memlink {

class ContainerWatch {
 public:
  // Sets the ceilings for the load, and warns if the settings allow more than the container does.
  // All of these must outlive it. Throws std::bad_alloc.
  ContainerWatch(Settings& settings, const Logger& logger, const Pool& pool,
                 Cgroup cgroup = Cgroup());

  // Starts the thread that keeps the ceilings current. `slabs` are those of the served items.
  void Start(const Slabs& slabs);
  void ShowStats(StatWriter write) const;

 private:
  void Update(const Slabs* slabs);
  void WarnOfSettings() const;

  Settings& settings_;
  const Logger& logger_;
  const Pool& pool_;
  const Cgroup cgroup_;
  std::atomic<uint64_t> limit_bytes_ = 0;  // Of the group with the least room, or 0 for none.
  std::atomic<uint64_t> used_bytes_ = 0;
  // Of the thread.
  bool heap_is_frugal_ = false;
  bool is_full_ = false;
  unsigned ticks_ = 0;
  std::optional<Lane> lane_;
};

}  // namespace memlink
