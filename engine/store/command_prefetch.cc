// Prepares for list commands that are known to come.
#include "engine/store/command_prefetch.h"

#include <bitset>
#include <shared_mutex>

#include "base/guarded.h"
#include "engine/list/list_prefetcher.h"
#include "wire/command_table.h"

namespace memlink {
namespace {

static_assert(kMaxPrefetchHints <= ListPrefetcher::kMaxPrefetchHints);

Status AddHint(ListPrefetcher& prefetcher, const Schema& schema, const ListPrefetchHint& hint,
               uint64_t now_ms, IntegerValue& integer) {
  const CommandSpec& spec = SpecOf(hint.op);
  if (spec.has(Arg::kFrom)) {
    Filter filter(Selection::kVisible);
    MEMLINK_TRY(filter.Parse(schema, hint.pattern, now_ms));
    if (const int column = filter.only_column();
        column >= 0 && filter.is_counted() && !filter.tests_order())
      prefetcher.ExpectPage(column, hint.position, hint.from_tail, hint.count);
    return {};
  }
  if (!spec.has_value()) return {};
  std::string_view value;
  MEMLINK_TRY(schema.ParseValue(hint.data, integer, value));
  prefetcher.ExpectValue(value, /*searched=*/hint.op != Op::kInsert);
  if (schema.options().sorted || !spec.has(Arg::kPosition)) return {};
  MaskChange mask;
  if (spec.has(Arg::kMask)) MEMLINK_TRY(schema.ParseMask(hint.pattern, now_ms, mask));
  schema.is_ordered() ? prefetcher.ExpectOrdered({value, mask.bits})
                      : prefetcher.ExpectInsert(hint.position, mask.bits);
  return {};
}

// Takes the hints that have the first one's key.
bool PrefetchList(Catalog& catalog, const LifetimeClock& clock,
                  std::span<const ListPrefetchHint> hints) {
  const Catalog::Ref entry = catalog.Find(hints[0].key);
  if (!entry) return false;
  const std::shared_lock guard(entry->lock, std::try_to_lock);
  if (!guard || entry->list.sequence().block_count() < ListPrefetcher::kMinBlocks) return false;
  ListPrefetcher prefetcher(entry->list.sequence());
  const uint64_t now_ms = entry->list.schema().has_time() ? clock.UnixMilliseconds() : 0;
  std::array<IntegerValue, kMaxPrefetchHints> integers;
  for (size_t i = 0; i < hints.size(); ++i) {
    if (hints[i].key == hints[0].key)
      (void)Guarded(
          [&] { return AddHint(prefetcher, entry->list.schema(), hints[i], now_ms, integers[i]); });
  }
  return prefetcher.Run();
}

}  // namespace

bool PrefetchForCommands(Catalog& catalog, const LifetimeClock& clock,
                         std::span<const ListPrefetchHint> hints) noexcept {
  std::bitset<kMaxPrefetchHints> taken;
  bool helped = false;
  for (size_t first = 0; first < hints.size(); ++first) {
    if (taken[first]) continue;
    bool several = false;
    for (size_t other = first + 1; other < hints.size(); ++other) {
      if (!taken[other] && hints[other].key == hints[first].key) taken[other] = several = true;
    }
    if (several && PrefetchList(catalog, clock, hints.subspan(first))) helped = true;
  }
  return helped;
}

}  // namespace memlink
