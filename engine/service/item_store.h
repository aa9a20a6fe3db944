// The key-value items that clients see, as `kv_mode` has them, with the checks before a command.
#pragma once

#include <optional>

#include "engine/base/lane.h"
#include "engine/cluster/gate.h"
#include "engine/replication/replication.h"
#include "engine/service/access_guard.h"
#include "engine/service/port_guard.h"
#include "engine/store/database.h"

namespace memlink {

class ItemStore final : public ItemService {
 public:
  // All of these must outlive it. Only a cluster's server has a gate.
  ItemStore(const Settings& settings, const Logger& logger, Database& database,
            Replication& replication, const PortGuard& ports, const AccessGuard& access,
            const Gate* gate, LifetimeClock::Fake cache_clock);
  // Saves a warm cache.
  ~ItemStore();
  // Loads a warm cache, and starts the thread that reclaims items.
  Status Start();

  void Execute(const ItemCommand& command, abi::Cookie cookie,
               ItemOutcome& outcome) noexcept override {
    Execute(command, nullptr, cookie, outcome);
  }
  // See RunItemCommand for `filled`.
  void Execute(const ItemCommand& command, Item* filled, abi::Cookie cookie,
               ItemOutcome& outcome) noexcept;
  bool NeedsLoad(const ItemCommand& command, abi::Cookie cookie) noexcept override {
    return has_cold() && command.reads_value() && cache_.IsCold(command.key) &&
           access_.Judge(command, cookie).status.ok();
  }
  bool has_cold() const { return cache_.options().cold != nullptr; }
  // The short way for a plain read, on a server without cold items.
  Status Get(std::string_view key, abi::Cookie cookie, Item*& item) noexcept;
  void Release(abi::ItemHandle item) noexcept override { cache_.Release(static_cast<Item*>(item)); }
  bool PrefetchFor(std::span<const ItemPrefetchHint> hints) noexcept override {
    return cache_.PrefetchFor(hints);
  }
  Status Scan(abi::Cookie cookie, uint64_t& cursor, Visitor& visitor) noexcept override;
  uint64_t item_size_max() const override { return settings_.item_size_max_bytes; }
  std::string_view list_key_prefix() const override { return settings_.list_key_prefix; }

  // Why a write would be refused before it is looked at, if it would.
  Status CheckWrite(std::string_view key, abi::Cookie cookie) const;
  Cache& cache() { return cache_; }
  uint64_t ShownCas(uint64_t cas) const { return settings_.use_cas ? cas : 0; }
  bool is_in_cluster() const { return gate_ != nullptr; }

 private:
  bool is_durable() const { return !local_; }
  // The part of CheckWrite that is the same for all keys and users.
  Status CheckWritable(abi::Cookie cookie) const;
  // Execute, for a user who has the right to.
  void Run(const ItemCommand& command, Item* filled, abi::Cookie cookie, ItemOutcome& outcome);
  // Whether the cluster lets this server read or write the item.
  Status Admit(std::string_view key, bool writes) const {
    if (gate_ == nullptr || key.empty()) return {};
    return gate_->Admit(key, writes         ? Gate::Use::kWrite
                             : is_durable() ? Gate::Use::kRead
                                            : Gate::Use::kReadLocal);
  }
  // Puts the facts into a client's terms.
  void Present(ItemFacts& facts, int64_t clock_offset) const;
  // Durable items are gone for a while when a slave loads a dump.
  uint64_t Epoch() const { return is_durable() ? database_.store().epoch() : 0; }
  bool HasReloaded(uint64_t epoch) const { return epoch % 2 != 0 || Epoch() != epoch; }

  const Settings& settings_;
  const Logger& logger_;
  Database& database_;
  Replication& replication_;
  const PortGuard& ports_;
  const AccessGuard& access_;
  const Gate* const gate_;
  const LifetimeClock local_clock_;     // Not the data's, which a master may set.
  const std::unique_ptr<Cache> local_;  // Unless they are durable.
  Cache& cache_;
  std::optional<Lane> crawler_;
  std::atomic<bool> stopping_ = false;
};

}  // namespace memlink
