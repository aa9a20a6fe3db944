// The key-value items that are logged, dumped and replicated.
#include "engine/store/durable_items.h"

#include <vector>

#include "base/guarded.h"
#include "engine/persist/log_mutation.h"

namespace memlink {
namespace {

constexpr int kChainsPerSlice = 256;
constexpr size_t kBytesCopiedPerWorkUnit = 1024;

Cache::Options WithoutEviction(const Settings& settings, ColdStore* cold) {
  Cache::Options options = CacheOptionsOf(settings);
  options.eviction = false;
  options.cold = cold;
  options.slabs.preallocate = settings.preallocate && settings.kv_mode == KvMode::kDurable;
  // Otherwise no client sees these items.
  if (settings.kv_mode != KvMode::kDurable) options.namespaces = nullptr;
  return options;
}

}  // namespace

Cache::Options CacheOptionsOf(const Settings& settings) {
  return {{&settings.cache_size_bytes, settings.chunk_size_bytes, settings.factor,
           settings.preallocate, &settings.ceilings.item_bytes},
          settings.item_size_max_bytes,
          settings.eviction,
          KeyHasher(settings.cluster),
          &settings.namespaces};
}

DurableItems::DurableItems(const Settings& settings, const LifetimeClock& clock, Snapshot& snapshot,
                           ColdStore* cold, std::atomic<uint64_t>& replay_work)
    : snapshot_(snapshot),
      replay_work_(replay_work),
      cache_(WithoutEviction(settings, cold), clock, this) {
  snapshot.Include(*this);
}

void DurableItems::PrepareCasValues() {
  const uint64_t term = binlog_->promotions() + 1;
  if (cas_term_ == term) return;
  const LockGuard guard(cas_mutex_);
  if (cas_term_ >= term) return;
  cache_.SkipCasValues();
  cas_term_ = term;
}

Status DurableItems::Change(const ItemRecord* record, Source source, uint64_t hash, Item* old,
                            bool& saved) noexcept {
  for (;;) {
    const uint32_t cut = cuts();
    // The cut is compared last, as the next snapshot may replace the regions and the cursor.
    saved = cut != 0 && regions_.load().Has(hash) && hash >= cursor_ && cut == wanted_cut_;
    if (saved && old != nullptr && (old->marks & Item::kSaved) == 0) {
      old->marks |= Item::kSaved;
      // Until the flushes are saved, none has come since the cut.
      const bool is_flushed =
          cache_.IsFlushed(*old) && (!flushes_saved_ || old->serial <= flushed_at_cut_);
      if (!is_flushed) Save(*old);
    }
    if (record == nullptr) return {};
    // A replay that makes room must not remove an expired item, which a later record may renew.
    if (binlog_ == nullptr && source == Source::kClient) return Status(Code::kLoading);
    Status status = Guarded([&] { return LogMutation(binlog_, *record, source, cut); });
    // A short patch can make a replay copy a large item.
    if (status.ok() && record->kind == ItemRecord::Kind::kPatch && !old->IsRenewedBy(*record))
      replay_work_ += record->kept.size() / kBytesCopiedPerWorkUnit;
    if (status.code() != Code::kAgain) return status;
  }
}

Status DurableItems::Flush(const ItemRecord& record, Source source,
                           const ItemRecord& before) noexcept {
  for (;;) {
    const uint32_t cut = cuts();
    if (cut != 0 && cut == wanted_cut_) SaveFlushes(before);
    Status status = Guarded([&] { return LogMutation(binlog_, record, source, cut); });
    if (status.code() != Code::kAgain) return status;
  }
}

void DurableItems::Save(const Item& item) {
  item.is_cold() ? snapshot_.SaveCold(item.record(), item.cold_record())
                 : snapshot_.Save(item.record());
}

void DurableItems::SaveFlushes(const ItemRecord& state) {
  if (flushes_saved_) return;
  flushed_at_cut_ = state.serial;
  flushes_saved_ = true;
  if (state.last_serial != 0 || state.expires != 0) snapshot_.Save(state);
}

void DurableItems::Open(uint32_t cut, HashRegions regions) {
  regions_ = regions;
  cursor_ = 0;
  flushes_saved_ = false;
  wanted_cut_ = cut;
}

bool DurableItems::Step(FunctionRef<void(const ItemRecord&)> save) {
  if (wanted_cut_ == 0) return false;
  if (!flushes_saved_) cache_.InspectFlushes([&](const ItemRecord& state) { SaveFlushes(state); });
  // A value never changes, so it is copied under no lock.
  std::vector<std::pair<Item*, ItemRecord>> found;
  const OnExit release([&] {
    for (const auto& [item, record] : found) cache_.Release(item);
  });
  for (int chains = 0; chains < kChainsPerSlice && wanted_cut_ != 0; ++chains) {
    PassChain([&](Item* item) {
      if (item->serial <= flushed_at_cut_) return;
      if (item->is_cold()) return Save(*item);
      found.emplace_back(item, item->record());
      ++item->references;
    });
  }
  for (const auto& [item, record] : found) save(record);
  return true;
}

void DurableItems::Close() noexcept {
  while (wanted_cut_ != 0) PassChain([](Item* /*item*/) {});
}

void DurableItems::PassChain(FunctionRef<void(Item*)> visit_unsaved) {
  uint64_t cursor = cursor_;
  cache_.VisitChain(
      cursor,
      [&](Item* item) {
        if ((item->marks & Item::kSaved) == 0) visit_unsaved(item);
        item->marks &= ~Item::kSaved;
      },
      [&](uint64_t next) {
        next = regions_.load().Advance(next);
        if (next == 0) wanted_cut_ = 0;
        if (next != 0) cursor_ = next;
      });
}

}  // namespace memlink
