// Turns the room that a container's memory limit leaves into ceilings for lists and items.
#include "engine/service/container_watch.h"

#include <unistd.h>

#include <algorithm>

#include "base/guarded.h"
#include "engine/service/process_setup.h"

namespace memlink {
namespace {

constexpr unsigned kTicksWithoutLimit = 20;

// Stays free for connections, a dump's queue, the file cache, and writes that are never refused.
int64_t ReserveOf(uint64_t limit_bytes) {
  const uint64_t reserve = std::clamp<uint64_t>(limit_bytes / 10, 24 << 20, 256 << 20);
  return static_cast<int64_t>(std::min(reserve, limit_bytes / 2));
}

int64_t RoomOf(const Cgroup::Memory& group) {
  return static_cast<int64_t>(group.limit_bytes - group.used_bytes) - ReserveOf(group.limit_bytes);
}

uint64_t Ceiling(size_t present_bytes, int64_t room_bytes) {
  return std::max<int64_t>(static_cast<int64_t>(present_bytes) + room_bytes, 0);
}

}  // namespace

ContainerWatch::ContainerWatch(Settings& settings, const Logger& logger, const Pool& pool,
                               Cgroup cgroup)
    : settings_(settings), logger_(logger), pool_(pool), cgroup_(std::move(cgroup)) {
  Update(nullptr);
  WarnOfSettings();
}

void ContainerWatch::WarnOfSettings() const {
  const uint64_t limit = limit_bytes_;
  const uint64_t lists = settings_.list_memory_max_bytes;
  const uint64_t items = settings_.cache_size_bytes;
  const uint64_t usable = limit - ReserveOf(limit);
  if (limit == 0 || (lists != 0 && lists <= usable && items <= usable - lists)) return;
  logger_.Warning(
      "the container's memory limit is {} MiB, which leaves {} MiB for data, but list_memory_max "
      "is {} and cache_size is {} MiB; growth will be refused shortly before that limit",
      limit >> 20, usable >> 20, lists == 0 ? "none" : fmt::format("{} MiB", lists >> 20),
      items >> 20);
}

void ContainerWatch::Start(const Slabs& slabs) {
  Update(&slabs);
  lane_.emplace("memlink-memory", 1, 0, Lane::Work::kBrief,
                [this, &slabs](Lane::Requests /*none*/) {
                  // A container may be given a limit while it runs.
                  if (limit_bytes_ == 0 && ++ticks_ % kTicksWithoutLimit != 0) return;
                  (void)Guarded([&] {
                    Update(&slabs);
                    return Status();
                  });
                });
}

void ContainerWatch::Update(const Slabs* slabs) {
  // The container counts what the pool keeps for reuse, so lists can grow into that for nothing.
  const auto resident_list_bytes = [&] { return pool_.used_bytes() + pool_.warm_bytes(); };
  const size_t list_bytes_before = resident_list_bytes();
  const size_t item_bytes = slabs != nullptr ? slabs->total_bytes() : 0;
  const auto groups = cgroup_.Read(sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE));
  if (!groups) return;
  Settings::Ceilings& ceilings = settings_.ceilings;
  if (groups->empty()) {
    limit_bytes_ = used_bytes_ = 0;
    ceilings.list_bytes = ceilings.slave_list_bytes = ceilings.item_bytes = UINT64_MAX;
    return;
  }
  const Cgroup::Memory group = std::ranges::min(*groups, {}, RoomOf);
  limit_bytes_ = group.limit_bytes;
  used_bytes_ = group.used_bytes;
  const int64_t room = RoomOf(group);
  const size_t list_bytes = std::min(list_bytes_before, resident_list_bytes());
  ceilings.list_bytes = Ceiling(list_bytes, room);
  // So that a slave can hold all that a master in the same kind of container has taken.
  ceilings.slave_list_bytes = Ceiling(list_bytes, room + ReserveOf(group.limit_bytes) / 2);
  // Lists may take the same room before the next look, and preallocated pages take none.
  if (!settings_.preallocate)
    ceilings.item_bytes = Ceiling(item_bytes, std::max<int64_t>(room, 0) / 2);

  if (room < ReserveOf(group.limit_bytes) && !std::exchange(heap_is_frugal_, true))
    MakeHeapFrugal();

  const bool is_full = room < (is_full_ ? ReserveOf(group.limit_bytes) / 2 : 2 << 20);
  if (std::exchange(is_full_, is_full) == is_full) return;
  if (is_full) {
    logger_.Warning("the container uses {} of its {} MiB of memory, so data may not grow",
                    group.used_bytes >> 20, group.limit_bytes >> 20);
  } else {
    logger_.Info("the container has memory to spare again");
  }
}

void ContainerWatch::ShowStats(StatWriter write) const {
  WriteNumber(write, "container_memory_max", limit_bytes_.load());
  WriteNumber(write, "container_memory", used_bytes_.load());
}

}  // namespace memlink
