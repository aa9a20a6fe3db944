// All lists by key.
#include "engine/store/catalog.h"

#include <algorithm>
#include <shared_mutex>

#include "base/on_exit.h"
#include "base/prefetch.h"

namespace memlink {
namespace {

constexpr uint32_t kBlocksFreedAtOnce = 256;

constexpr int64_t Usage::*kFigures[] = {&Usage::visible,         &Usage::tagged,
                                        &Usage::blocks,          &Usage::slots,
                                        &Usage::allocated_bytes, &Usage::used_bytes};

size_t EndOfKey(size_t key_size) { return offsetof(Entry, key_size) + 1 + key_size; }
size_t AgingTimeOffset(size_t key_size) { return (EndOfKey(key_size) + 3) & ~size_t{3}; }
size_t QueueStateOffset(size_t key_size) {
  return (AgingTimeOffset(key_size) + sizeof(uint32_t) + 7) & ~size_t{7};
}

size_t EntryBytes(size_t key_size, const ListOptions& options) {
  if (options.queue) return QueueStateOffset(key_size) + sizeof(QueueState);
  return std::max(sizeof(Entry), options.max_age_ms != 0
                                     ? AgingTimeOffset(key_size) + sizeof(uint32_t)
                                     : EndOfKey(key_size));
}

}  // namespace

size_t Catalog::ChunkBytes(size_t key_size, const ListOptions& options) const {
  return bytes_before_entry_ + EntryBytes(key_size, options);
}

void* Catalog::ChunkOf(const Entry& entry) const {
  return reinterpret_cast<char*>(const_cast<Entry*>(&entry)) - bytes_before_entry_;
}

Entry* Catalog::MakeEntry(void* chunk, std::string_view key, const Schema& schema) const {
  if (has_cold()) new (chunk) ColdState();
  char* memory = static_cast<char*>(chunk) + bytes_before_entry_;
  auto* entry = new (memory) Entry(&schema);
  entry->key_size = key.size();
  key.copy(memory + EndOfKey(0), key.size());
  if (void* time = entry->aging_time()) new (time) std::atomic<uint32_t>(0);
  if (void* state = entry->queue_state()) new (state) QueueState();
  return entry;
}

std::atomic<uint32_t>* Entry::aging_time() {
  if (list.schema().options().max_age_ms == 0) return nullptr;
  return reinterpret_cast<std::atomic<uint32_t>*>(reinterpret_cast<char*>(this) +
                                                  AgingTimeOffset(key_size));
}

QueueState* Entry::AsQueue() const {
  return reinterpret_cast<QueueState*>(reinterpret_cast<char*>(const_cast<Entry*>(this)) +
                                       QueueStateOffset(key_size));
}

Catalog::~Catalog() {
  while (FreeBuried()) {
  }
  uint64_t hash = 0;
  do {
    Entry* entry = stripes_[Table::StripeOf(hash)].table.Chain(hash, hash);
    while (entry != nullptr) Free(std::exchange(entry, entry->next));
  } while (hash != 0);
}

const Entry* Catalog::FindAsGuest(std::string_view key, uint64_t hash, RwLock::Guest& guest) const {
  const std::atomic<Entry*>& opened = opened_[hash % opened_.size()];
  const Entry* entry = opened.load(std::memory_order_relaxed);
  // If it is still there after the announcement, Remove will wait, and so it may be touched.
  if (entry != nullptr && guest.Announce(&entry->lock) && opened == entry &&
      RwLock::Guest::IsAdmitted(entry->lock) && entry->key() == key) {
    return entry;
  }
  guest.Leave();
  return nullptr;
}

void Catalog::OpenToGuests(Entry& entry, uint64_t hash) {
  entry.lock.OpenToGuests();
  opened_[hash % opened_.size()] = &entry;
}

Catalog::Ref Catalog::Find(std::string_view key, uint64_t hash) {
  Stripe& stripe = stripes_[Table::StripeOf(hash)];
  const std::shared_lock guard(stripe.lock);
  return {this, stripe.table.Find(hash, key)};
}

Catalog::Ref Catalog::NewEntry(std::string_view key, const ListOptions& options) {
  const size_t bytes = ChunkBytes(key.size(), options);
  void* memory = memory_->allocate(bytes, 8);
  const OnExit release([&] {
    if (memory != nullptr) memory_->deallocate(memory, bytes, 8);
  });
  const LockGuard guard(mutex_);
  auto shared = schemas_.find(options);
  if (shared == schemas_.end()) {
    shared =
        schemas_
            .emplace(options,
                     SharedSchema{{options, block_elements_, element_memory_, index_memory_}, 0})
            .first;
  }
  ++shared->second.users;
  Ref ref;
  ref.catalog_ = this;
  ref.entry_ = MakeEntry(std::exchange(memory, nullptr), key, shared->second.schema);
  return ref;
}

Status Catalog::Add(const Ref& entry, std::span<const Ref> replaced, Commit commit) {
  const uint64_t hash = hasher_(entry->key());
  Stripe& stripe = stripes_[Table::StripeOf(hash)];
  Stripe* other = &stripe;
  const Entry* namesake = nullptr;
  for (const Ref& old : replaced) {
    if (old->key() == entry->key()) {
      namesake = &*old;
    } else {
      other = &stripes_[Table::StripeOf(hasher_(old->key()))];
    }
  }
  const std::unique_lock first(std::min(&stripe, other)->lock);
  std::unique_lock second(std::max(&stripe, other)->lock, std::defer_lock);
  if (other != &stripe) second.lock();
  if (stripe.table.Find(hash, entry->key()) != namesake) return Status(Code::kExists);
  MEMLINK_TRY(commit());
  for (const Ref& old : replaced) Retire(*old);
  entry->references.fetch_add(1, std::memory_order_relaxed);
  stripe.table.Insert(hash, &*entry);
  list_count_.fetch_add(1, std::memory_order_relaxed);
  entry->namespace_id = namespaces_.QuotaOf(entry->key()).id;
  namespaces_.Add(entry->namespace_id, Namespaces::kLists, 1);
  NoteChange(*entry, Usage());
  return {};
}

Status Catalog::Remove(const Ref& entry, Commit commit) {
  const LockGuard guard(stripes_[Table::StripeOf(hasher_(entry->key()))].lock);
  MEMLINK_TRY(commit());
  Retire(*entry);
  return {};
}

void Catalog::Retire(Entry& entry) {
  entry.lock.AssertHeld();
  const uint64_t hash = hasher_(entry.key());
  entry.removed = true;
  if (has_cold()) eviction_line_.Remove(entry.cold_state());
  Unlink(hash, entry);
  stripes_[Table::StripeOf(hash)].table.Shrink();
  entry.references.fetch_sub(1, std::memory_order_relaxed);  // The caller still holds one.
  list_count_.fetch_sub(1, std::memory_order_relaxed);
  Count(entry, UsageOf(entry), Usage());
  namespaces_.Add(entry.namespace_id, Namespaces::kLists, -1);
}

void Catalog::Unlink(uint64_t hash, Entry& entry) {
  Entry* opened = &entry;
  opened_[hash % opened_.size()].compare_exchange_strong(opened, nullptr);
  entry.lock.AwaitGuests();
  stripes_[Table::StripeOf(hash)].table.Remove(hash, &entry);
}

bool Catalog::Test(const Entry& entry, ChunkTest test) const {
  return test(ChunkOf(entry), ChunkBytes(entry.key_size, entry.list.schema().options()));
}

void Catalog::Relocate(Ref& entry, FunctionRef<void(Entry&, Entry&)> prepare) {
  const uint64_t hash = hasher_(entry->key());
  const size_t bytes = ChunkBytes(entry->key_size, entry->list.schema().options());
  void* spare = memory_->allocate(bytes, 8);
  const OnExit release([&] { memory_->deallocate(spare, bytes, 8); });
  Stripe& stripe = stripes_[Table::StripeOf(hash)];
  const LockGuard guard(stripe.lock);
  // With the stripe locked, nobody gets a reference beside the table's and the caller's.
  if (stripe.table.Find(hash, entry->key()) != &*entry ||
      entry->references.load(std::memory_order_acquire) != 2) {
    return;
  }
  Entry& old = *entry;
  Entry* fresh = MakeEntry(spare, old.key(), old.list.schema());
  prepare(old, *fresh);
  Unlink(hash, old);
  fresh->list.sequence().TakeOver(old.list.sequence());
  fresh->references = 2;
  fresh->expires = old.expires.load();
  if (old.aging_time() != nullptr) *fresh->aging_time() = old.aging_time()->load();
  if (const QueueState* state = old.queue_state())
    new (fresh->queue_state()) QueueState{state->last_write_ms, state->rank.load(),
                                          state->first_due_ms, state->last_due_ms};
  fresh->is_cold = old.is_cold;
  if (has_cold()) eviction_line_.Pass(old.cold_state(), fresh->cold_state());
  fresh->cut = old.cut;
  fresh->namespace_id = old.namespace_id;
  stripe.table.Insert(hash, fresh);
  entry.entry_ = fresh;
  spare = ChunkOf(old);
  old.~Entry();
}

uint64_t Catalog::Scan(const KeyScanStep& step, std::vector<Ref>& entries) {
  return step.Run(stripes_, hasher_, [&](Entry& entry) { entries.push_back(Ref(this, &entry)); });
}

void Catalog::PrefetchShortLists(std::span<const Ref> entries) {
  for (const Ref& entry : entries) {
    const std::shared_lock guard(entry->lock);
    const Sequence& sequence = entry->list.sequence();
    if (sequence.tree() == nullptr && sequence.block_count() != 0)
      Prefetch(&sequence.block(0), 192);
  }
}

Usage Catalog::UsageOf(const Entry& entry) {
  Usage usage = entry.list.sequence().usage();
  if (entry.is_cold) {
    const ColdState& state = entry.cold_state();
    const auto [visible, tagged, allocated_bytes, used_bytes] = state.figures;
    usage = {visible,         tagged,    state.record_blocks, int64_t{visible} + tagged,
             allocated_bytes, used_bytes};
  }
  usage.allocated_bytes += static_cast<int64_t>(
      Pool::RoundUp(EntryBytes(entry.key_size, entry.list.schema().options())));
  usage.used_bytes += entry.key_size;
  return usage;
}

void Catalog::PutInLine(const Entry& entry) {
  if (!entry.cold_state().is_in_line && !entry.removed && entry.list.sequence().size() != 0)
    eviction_line_.Put(entry.cold_state(), EvictionLine::Place::kBack);
}

void Catalog::Count(const Entry& entry, const Usage& before, const Usage& after) {
  Totals& totals = totals_[reinterpret_cast<uintptr_t>(&entry) / 8 % totals_.size()];
  for (size_t i = 0; i < std::size(kFigures); ++i) {
    const int64_t change = after.*kFigures[i] - before.*kFigures[i];
    if (change != 0) totals.figures[i].fetch_add(change, std::memory_order_relaxed);
  }
  namespaces_.Add(entry.namespace_id, Namespaces::kListBytes,
                  after.data_bytes() - before.data_bytes());
}

void Catalog::Recount(Entry& entry) {
  const NamespaceId id = namespaces_.QuotaOf(entry.key()).id;
  // Most lists stay where they are, and their readers need not wait.
  if (const std::shared_lock guard(entry.lock); entry.namespace_id == id) return;
  const LockGuard guard(entry.lock);
  if (entry.removed) return;
  const auto count = [&](int64_t sign) {
    namespaces_.Add(entry.namespace_id, Namespaces::kListBytes, sign * UsageOf(entry).data_bytes());
    namespaces_.Add(entry.namespace_id, Namespaces::kLists, sign);
  };
  count(-1);
  entry.namespace_id = id;
  count(1);
}

Usage Catalog::total_usage() const {
  Usage usage;
  for (const Totals& totals : totals_) {
    for (size_t i = 0; i < std::size(kFigures); ++i) {
      usage.*kFigures[i] += totals.figures[i].load(std::memory_order_relaxed);
    }
  }
  return usage;
}

void Catalog::Bury(Entry* entry) {
  if (entry->list.sequence().block_count() <= kBlocksFreedAtOnce) {
    Free(entry);
    return;
  }
  const LockGuard guard(mutex_);
  entry->next = buried_.exchange(entry);
}

bool Catalog::FreeBuried() {
  if (!has_buried()) return false;
  LockGuard guard(mutex_);
  Entry* entry = buried_;
  if (entry == nullptr) return false;
  buried_ = entry->next;
  guard.unlock();
  Free(entry);
  return true;
}

void Catalog::Free(Entry* entry) {
  const ListOptions options = entry->list.schema().options();
  const size_t bytes = ChunkBytes(entry->key_size, options);
  void* chunk = ChunkOf(*entry);
  entry->~Entry();
  memory_->deallocate(chunk, bytes, 8);
  const LockGuard guard(mutex_);
  const auto shared = schemas_.find(options);
  if (--shared->second.users == 0) schemas_.erase(shared);
}

}  // namespace memlink
