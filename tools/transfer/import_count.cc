// Counts an import's elements that stay in their lists, and those that fall off at `max`.
#include "tools/transfer/import_count.h"

#include <algorithm>

namespace memlink::transfer {

Status ImportCount::Add(const Batch& batch, uint64_t count) {
  added_ += count;
  const ListOptions& options = batch.list.options;
  if (options.max == 0 || count == 0 || batch.gets_max_last()) return {};
  uint64_t earlier = 0;
  MEMLINK_TRY(added_by_key_.Add(batch.list.key, count, earlier));
  const auto surplus_after = [&](uint64_t size) {
    return count - std::min(count, options.max - std::min(options.max, size));
  };
  const uint64_t surplus = surplus_after(batch.old_count + earlier);
  if (options.drop == Drop::kNone) return surplus == 0 ? Status() : Status(Code::kFull);
  const bool old_ones_stay = options.drop == Drop::kTail && !options.is_ordered();
  const uint64_t own = old_ones_stay ? surplus : surplus_after(earlier);
  dropped_ += own;
  displaced_ += surplus - own;
  return {};
}

}  // namespace memlink::transfer
