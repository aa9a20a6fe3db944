// The namespaces that are in force, and what each has used.
#include "engine/base/namespaces.h"

#include <fmt/format.h>

#include <bitset>

#include "base/guarded.h"
#include "base/text.h"
#include "engine/base/stat_writer.h"

namespace memlink {

Status Namespaces::Install(NamespaceFile file) {
  // Threads cache a table by its version, so no two tables of a process have the same.
  static std::atomic<uint64_t> last_version = 0;
  if (!figures_) figures_.emplace(IndexOf(kGaugeShard + 1, 0, 0));
  const std::shared_ptr<const NamespaceTable> old = SharedTable();
  const std::span<const Namespace> olds = old ? old->all() : std::span<const Namespace>();
  std::bitset<kNamespaceIds> taken;
  for (const Namespace& space : olds) taken.set(space.id);
  size_t free_id = 0;
  for (Namespace& space : file.namespaces) {
    space.id = old ? old->Find(space.prefix) : 0;
    if (space.id != 0 && old->WithId(space.id)->prefix == space.prefix) continue;
    do {
      if (++free_id == kNamespaceIds)
        return {Code::kBusy, "the keys of the namespaces before are being recounted; try again"};
    } while (taken[free_id] || Of(free_id, kLists) != 0 || Of(free_id, kItems) != 0);
    ResetEventsOf(space.id = free_id);
  }
  const bool prefixes_change = free_id != 0 || olds.size() != file.namespaces.size();
  auto table = std::make_shared<const NamespaceTable>(std::move(file));
  const LockGuard guard(mutex_);
  const uint64_t version = ++last_version;
  table_ = std::move(table);
  // A thread that sees the new version waits for the lock, and so sees this too.
  version_ = version;
  if (prefixes_change) due_recount_ = version;
  return {};
}

std::shared_ptr<const NamespaceTable> Namespaces::SharedTable() const {
  if (version() == 0) return nullptr;
  const LockGuard guard(mutex_);
  return table_;
}

// Each thread has a reference of its own, so that requests write to no shared memory for it.
const NamespaceTable* Namespaces::CachedTable() const {
  thread_local struct {
    uint64_t version = 0;
    std::shared_ptr<const NamespaceTable> table;
  } cached;
  if (const uint64_t current = version(); cached.version != current)
    cached = {current, SharedTable()};
  return cached.table.get();
}

Namespaces::Quota Namespaces::FindQuota(std::string_view key, NamespaceId counted_in) const {
  const NamespaceTable& table = *CachedTable();
  const bool is_recounting = due_recount() != 0;
  const Namespace* space = is_recounting ? nullptr : table.WithId(counted_in);
  if (space == nullptr) space = table.WithId(table.Find(key));
  if (space == nullptr) return {};
  const std::string_view prefix = key.substr(0, space->prefix.size());
  if (is_recounting) return {space->id, prefix};
  return {space->id, prefix, space->list_memory_max, space->cache_size};
}

Status Namespaces::RefusalOf(const Quota& quota, Gauge gauge, uint64_t most) const noexcept {
  return Guarded([&] {
    const bool of_lists = gauge == kListBytes;
    return Status(
        Code::kNoMemory,
        fmt::format("the {} of namespace {} take {} bytes and its {} is {}; remove some, "
                    "or raise it",
                    of_lists ? "lists" : "items", Quote(quota.prefix), Of(quota.id, gauge),
                    of_lists ? "list_memory_max" : "cache_size", most));
  });
}

uint64_t Namespaces::Of(NamespaceId id, Event event) const {
  uint64_t sum = 0;
  for (size_t shard = 0; shard < kEventShards; ++shard)
    sum += figures_->Get(IndexOf(shard, id, event));
  return sum;
}

void Namespaces::ResetEvents() const {
  if (const NamespaceTable* current = table()) {
    for (const Namespace& space : current->all()) ResetEventsOf(space.id);
  }
}

void Namespaces::ResetEventsOf(NamespaceId id) const {
  for (size_t shard = 0; shard < kEventShards; ++shard) {
    for (size_t event = 0; event < kEvents; ++event) {
      if (const size_t index = IndexOf(shard, id, event); figures_->Get(index) != 0)
        figures_->Set(index, 0);
    }
  }
}

void Namespaces::Show(const Viewer& viewer, StatWriter write) const {
  constexpr const char* kGaugeNames[kGauges] = {"lists", "list_memory", "items", "item_memory"};
  constexpr const char* kEventNames[kEvents] = {"requests",  "hits",   "misses",
                                                "evictions", "denied", "no_memory"};
  std::vector<const Namespace*> shown;
  for (const Namespace& space : viewer.table ? viewer.table->all() : std::span<const Namespace>()) {
    if (viewer.MayRead(space.prefix)) shown.push_back(&space);
  }
  WriteNumber(write, "namespaces", shown.size());
  WriteNumber(write, "recounting", due_recount() != 0);
  for (size_t i = 0; i < shown.size(); ++i) {
    const Namespace& space = *shown[i];
    const auto named = [&](std::string_view name) {
      return fmt::format("namespace_{}_{}", i, name);
    };
    write(named("prefix"), space.prefix);
    for (const auto& [name, quota] :
         {std::pair("list_memory_max", space.list_memory_max), {"cache_size", space.cache_size}}) {
      write(named(name), quota == kNoQuota ? "none" : std::to_string(quota));
    }
    for (int gauge = 0; gauge < kGauges; ++gauge)
      WriteNumber(write, named(kGaugeNames[gauge]), Of(space.id, static_cast<Gauge>(gauge)));
    for (int event = 0; event < kEvents; ++event)
      WriteNumber(write, named(kEventNames[event]), Of(space.id, static_cast<Event>(event)));
  }
}

}  // namespace memlink
