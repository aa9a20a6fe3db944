// The key-value items that clients see.
#include "engine/service/item_store.h"

#include "base/give_way.h"
#include "base/guarded.h"
#include "engine/cache/item_commands.h"
#include "engine/store/warm_file.h"
#include "wire/errors.h"
#include "wire/list_key.h"

namespace memlink {
namespace {

constexpr int kChainsPerScan = 1024;

}  // namespace

ItemStore::ItemStore(const Settings& settings, const Logger& logger, Database& database,
                     Replication& replication, const PortGuard& ports, const AccessGuard& access,
                     const Gate* gate, LifetimeClock::Fake cache_clock)
    : settings_(settings),
      logger_(logger),
      database_(database),
      replication_(replication),
      ports_(ports),
      access_(access),
      gate_(gate),
      local_clock_(std::move(cache_clock)),
      local_(settings.kv_mode == KvMode::kDurable
                 ? nullptr
                 : std::make_unique<Cache>(CacheOptionsOf(settings), local_clock_)),
      cache_(local_ ? *local_ : database.store().items().cache()) {
  database.store().ServeItemsOf(cache_);
}

Status ItemStore::Start() {
  if (settings_.kv_mode == KvMode::kWarm) {
    uint64_t items = 0;
    const Status loaded = Guarded([&] { return LoadWarmFile(database_.folder(), cache_, items); });
    if (!loaded.ok()) logger_.Warning("the cache is not fully warm: {}", Explain(loaded));
    logger_.Info("the cache starts with {} items", items);
    cache_.SkipCasValues();
  }
  MEMLINK_TRY(RemoveWarmFile(database_.folder()));
  if (is_durable()) return {};
  if (const uint64_t hidden = database_.store().items().cache().item_count(); hidden != 0) {
    logger_.Warning("{} durable items are kept, but only kv_mode=durable serves them", hidden);
  }
  crawler_.emplace("memlink-crawl", 1, 0, Lane::Work::kLong, [this](Lane::Requests /*none*/) {
    while (!stopping_ && cache_.Maintain()) GiveWay();
  });
  return {};
}

ItemStore::~ItemStore() {
  if (!crawler_) return;
  stopping_ = true;
  crawler_.reset();
  if (settings_.kv_mode != KvMode::kWarm) return;
  uint64_t items = 0;
  const Status saved = Guarded([&] { return SaveWarmFile(database_.folder(), cache_, items); });
  if (saved.ok()) logger_.Info("saved {} items for the next start", items);
  if (!saved.ok()) logger_.Error("the next start will have an empty cache: {}", Explain(saved));
}

Status ItemStore::CheckWrite(std::string_view key, abi::Cookie cookie) const {
  MEMLINK_TRY(access_.Judge(key, Right::kWrite, cookie).status);
  return CheckWritable(cookie);
}

Status ItemStore::CheckWritable(abi::Cookie cookie) const {
  if (!ports_.MayWrite(cookie)) return ports_.refusal();
  return is_durable() && database_.binlog().role() == Role::kSlave ? Status(Code::kReadOnly)
                                                                   : Status();
}

void ItemStore::Execute(const ItemCommand& command, Item* filled, abi::Cookie cookie,
                        ItemOutcome& outcome) noexcept {
  if (IsListKey(command.key, list_key_prefix())) {
    outcome.result = abi::Result::kNoKey;
    return;
  }
  const AccessGuard::Verdict verdict = access_.Judge(command, cookie);
  if (!access_.Count(verdict)) {
    outcome.status = verdict.status;
    return;
  }
  Run(command, filled, cookie, outcome);
  const Namespaces& namespaces = settings_.namespaces;
  if (outcome.status.code() == Code::kNoMemory || outcome.result == abi::Result::kNoMemory) {
    namespaces.Count(verdict.id, Namespaces::kLackOfMemory);
  } else if (command.op == ItemCommand::Op::kGet && outcome.status.ok()) {
    const bool is_hit = outcome.result == abi::Result::kSuccess && !outcome.created;
    namespaces.Count(verdict.id, is_hit ? Namespaces::kHits : Namespaces::kMisses);
  }
}

void ItemStore::Run(const ItemCommand& command, Item* filled, abi::Cookie cookie,
                    ItemOutcome& outcome) {
  if (Status admitted = Admit(command.key, command.writes()); !admitted.ok()) {
    outcome.status = std::move(admitted);
    return;
  }
  const uint64_t epoch = Epoch();
  const uint64_t replicas = is_durable() ? replication_.needed_replicas() : 0;
  Status allowed;
  if (command.writes() || command.may_win) {
    allowed = command.writes() ? CheckWritable(cookie) : CheckWrite(command.key, cookie);
    if (allowed.ok() && !command.writes()) allowed = Admit(command.key, /*writes=*/true);
    if (allowed.ok() && replicas > replication_.in_sync_count()) {
      allowed = command.writes() ? Guarded([&] { return replication_.CheckReplicas(replicas); })
                                 : Status(Code::kNoReplicas);
    }
    if (allowed.ok() && is_durable()) database_.store().items().PrepareCasValues();
  }
  if (allowed.ok()) {
    RunItemCommand(cache_, command, filled, outcome);
  } else if (command.writes()) {
    outcome.status = std::move(allowed);
  } else {
    // The right to renew an item is for those who could.
    ItemCommand read = command;
    read.may_win = false;
    RunItemCommand(cache_, read, nullptr, outcome);
  }
  if (has_cold() && outcome.status.ok() && outcome.result == abi::Result::kNoMemory)
    outcome.status = cache_.options().cold->refusal();
  // The item may be missing only because its bucket has just left.
  if (gate_ != nullptr && outcome.status.ok() && outcome.result != abi::Result::kSuccess)
    outcome.status = Admit(command.key, /*writes=*/false);
  if (!command.writes() && HasReloaded(epoch)) outcome.status = Status(Code::kLoading);
  const int64_t clock_offset = cache_.clock().offset();
  Present(outcome.item, clock_offset);
  outcome.now = ShiftTime(outcome.now, -clock_offset);
  // A touch that changes nothing still vouches for the lifetime that it finds.
  const bool vouches = outcome.changed || (command.writes() && outcome.status.ok() &&
                                           outcome.result == abi::Result::kSuccess);
  if (is_durable() && vouches && (replicas != 0 || settings_.binlog_sync == SyncMode::kAlways))
    outcome.confirmation = replicas;
}

void ItemStore::Present(ItemFacts& facts, int64_t clock_offset) const {
  facts.cas = ShownCas(facts.cas);
  facts.expires = ShiftTime(facts.expires, -clock_offset);
  facts.accessed = ShiftTime(facts.accessed, -clock_offset);
}

Status ItemStore::Get(std::string_view key, abi::Cookie cookie, Item*& item) noexcept {
  const uint64_t epoch = Epoch();
  item = nullptr;
  const AccessGuard::Verdict verdict = access_.Judge(key, Right::kRead, cookie);
  if (!access_.Count(verdict)) return verdict.status;
  MEMLINK_TRY(Admit(key, /*writes=*/false));
  item = cache_.Get(key);
  settings_.namespaces.Count(verdict.id, item != nullptr ? Namespaces::kHits : Namespaces::kMisses);
  if (!HasReloaded(epoch)) return item != nullptr ? Status() : Admit(key, /*writes=*/false);
  if (item != nullptr) cache_.Release(std::exchange(item, nullptr));
  return Status(Code::kLoading);
}

Status ItemStore::Scan(abi::Cookie cookie, uint64_t& cursor, Visitor& visitor) noexcept {
  const Viewer viewer = access_.ViewerOf(cookie);
  const uint64_t epoch = Epoch();
  const uint32_t now = cache_.Now();
  const int64_t clock_offset = cache_.clock().offset();
  return Guarded([&] {
    int chains = 0;
    do {
      cache_.VisitChain(
          cursor,
          [&](Item* item) {
            if (cache_.IsDead(*item, now) || !viewer.MayRead(item->key())) return;
            ItemFacts facts = Cache::FactsOf(*item);
            Present(facts, clock_offset);
            visitor.Visit(facts);
          },
          [](uint64_t) {});
    } while (cursor != 0 && ++chains < kChainsPerScan);
    return HasReloaded(epoch) ? Status(Code::kLoading) : Status();
  });
}

}  // namespace memlink
