// memlink_engine.so's entry point, and the C functions behind the engine interface.
#include <arpa/inet.h>

#include "base/guarded.h"
#include "base/on_exit.h"
#include "base/text.h"
#include "engine/service/engine.h"
#include "include/memlink/binary_protocol.h"
#include "wire/errors.h"

namespace memlink {
namespace {

using abi::Cookie;
using abi::ItemHandle;
using abi::Result;

HostCalls& CallsOf(abi::Engine* handle) { return Engine::Of(handle).calls(); }
ItemStore& ItemsOf(abi::Engine* handle) { return Engine::Of(handle).item_store(); }
std::string_view Key(const void* bytes, size_t size) {
  return {static_cast<const char*>(bytes), size};
}
ItemCommand CommandOn(ItemCommand::Op op, std::string_view key) {
  ItemCommand command;
  command.op = op;
  command.key = key;
  return command;
}

const abi::EngineInfo* GetInfo(abi::Engine* handle) {
  using enum abi::Feature;
  // LRU goes first because upstream's test suite looks no further.
  static const abi::EngineInfo cache = {
      BuildDescription(), 3, {{kLru, nullptr}, {kCas, nullptr}, {kPersistent, nullptr}}};
  static const abi::EngineInfo durable = {
      BuildDescription(), 2, {{kCas, nullptr}, {kPersistent, nullptr}}};
  return Engine::Of(handle).settings().kv_mode == KvMode::kDurable ? &durable : &cache;
}

Result Initialize(abi::Engine* handle, const char* config) {
  Engine& engine = Engine::Of(handle);
  const Status status = Guarded([&] { return engine.Start(config != nullptr ? config : ""); });
  if (status.ok()) return Result::kSuccess;
  engine.logger().Error("cannot start: {}", Explain(status));
  return Result::kFailed;
}

void Destroy(abi::Engine* handle, bool /*force*/) { delete &Engine::Of(handle); }

Result Allocate(abi::Engine* handle, Cookie cookie, ItemHandle* out, const void* key,
                size_t key_size, size_t value_size, int flags, abi::RelTime exptime) {
  Item* item = nullptr;
  const Result result = CallsOf(handle).Allocate(cookie, Key(key, key_size), value_size, item);
  *out = item;
  if (item == nullptr) return result;
  item->flags = ntohl(flags);
  if (exptime != 0) {
    Cache& cache = ItemsOf(handle).cache();
    item->expires.store(cache.clock().ExpiryOf(exptime, cache.Now()), std::memory_order_relaxed);
  }
  return result;
}

Result Remove(abi::Engine* handle, Cookie cookie, const void* key, size_t key_size, uint64_t cas,
              uint16_t /*vbucket*/) {
  ItemCommand command = CommandOn(ItemCommand::Op::kRemove, Key(key, key_size));
  if (cas != 0) command.cas = cas;
  ItemOutcome outcome;
  return CallsOf(handle).Run(cookie, command, nullptr, outcome);
}

void Release(abi::Engine* handle, Cookie, ItemHandle item) { ItemsOf(handle).Release(item); }

Result Get(abi::Engine* handle, Cookie cookie, ItemHandle* out, const void* key, int key_size,
           uint16_t /*vbucket*/) {
  Item* item = nullptr;
  const Result result = CallsOf(handle).Get(cookie, Key(key, key_size), item);
  *out = item;
  return result;
}

Result StoreItem(abi::Engine* handle, Cookie cookie, ItemHandle item_handle, uint64_t* cas,
                 abi::StoreOperation operation, uint16_t /*vbucket*/) {
  auto* item = static_cast<Item*>(item_handle);
  ItemCommand command = CommandOn(ItemCommand::Op::kStore, item->key());
  command.mode = operation;
  command.cas = item->serial;  // See SetItemCas.
  ItemOutcome outcome;
  const Result result = CallsOf(handle).Run(cookie, command, item, outcome);
  *cas = outcome.item.cas;
  return result;
}

Result Arithmetic(abi::Engine* handle, Cookie cookie, const void* key, int key_size, bool increment,
                  bool create, uint64_t delta, uint64_t initial, abi::RelTime exptime,
                  uint64_t* cas, uint64_t* number, uint16_t /*vbucket*/) {
  ItemCommand command = CommandOn(ItemCommand::Op::kCalculate, Key(key, key_size));
  command.increment = increment;
  command.delta = delta;
  command.initial = initial;
  if (create) command.create_exptime = exptime;
  if (Engine::Of(handle).is_in_memlinkd()) command.cas = *cas;
  ItemOutcome outcome;
  const Result result = CallsOf(handle).Run(cookie, command, nullptr, outcome);
  *cas = outcome.item.cas;
  *number = outcome.number;
  return result;
}

Result Flush(abi::Engine* handle, Cookie cookie, time_t when) {
  ItemCommand command = CommandOn(ItemCommand::Op::kFlush, "");
  command.exptime = std::min<time_t>(when, UINT32_MAX);
  ItemOutcome outcome;
  return CallsOf(handle).Run(cookie, command, nullptr, outcome);
}

Result GetStats(abi::Engine* handle, Cookie cookie, const char* group, int group_size,
                abi::AddStat add_stat) {
  const auto write = [&](std::string_view name, std::string_view value) {
    add_stat(name.data(), name.size(), value.data(), value.size(), cookie);
  };
  Result result = Result::kNoMemory;
  (void)Guarded([&] {
    Engine& engine = Engine::Of(handle);
    result = engine.ShowStats(group != nullptr ? Trim(Key(group, strnlen(group, group_size))) : "",
                              engine.access().ViewerOf(cookie), write);
    return Status();
  });
  return result;
}

void ResetStats(abi::Engine* handle, Cookie) { Engine::Of(handle).ResetStats(); }

void* GetStatsStruct(abi::Engine* handle, Cookie) { return Engine::Of(handle).host_counters(); }

// Touch and get-and-touch, which hosts leave to the engine.
Result UnknownCommand(abi::Engine* handle, Cookie cookie, void* request,
                      abi::BinaryRespond respond) {
  const auto header = LoadAs<binary::Header>(request);
  const auto answer = [&](binary::Response status, std::string_view key = {},
                          std::string_view text = {}) {
    return respond(key.data(), key.size(), nullptr, 0, text.data(), text.size(), 0, status, 0,
                   cookie)
               ? Result::kSuccess
               : Result::kNoMemory;
  };
  const bool quiet = header.opcode == binary::kGatQuiet || header.opcode == binary::kGatKeyQuiet;
  const bool with_key = header.opcode == binary::kGatKey || header.opcode == binary::kGatKeyQuiet;
  if (!quiet && !with_key && header.opcode != binary::kGat && header.opcode != binary::kTouch) {
    return answer(binary::kUnknownCommand, {}, "Unknown command");
  }
  const size_t key_size = ntohs(header.key_size);
  if (header.extras_size != 4 || key_size == 0 || key_size > kMaxKeyBytes ||
      ntohl(header.body_size) != 4 + key_size) {
    return answer(binary::kInvalid);
  }
  const char* body = static_cast<const char*>(request) + sizeof header;
  ItemCommand command = CommandOn(ItemCommand::Op::kGet, {body + 4, key_size});
  command.exptime = ntohl(LoadAs<uint32_t>(body));
  ItemOutcome outcome;
  const Result result = CallsOf(handle).Run(cookie, command, nullptr, outcome);
  const OnExit release([&] {
    if (outcome.held != nullptr) ItemsOf(handle).Release(outcome.held);
  });
  const std::string_view key = with_key ? command.key : std::string_view();
  // memcached 1.6 says more in its replies than the engine branch's own engine does.
  const bool as_1_6 = Engine::Of(handle).is_in_memlinkd();
  if (result == Result::kNoKey) {
    return quiet ? Result::kSuccess
                 : answer(binary::kNotFound, key, with_key || !as_1_6 ? "" : "Not found");
  }
  if (result != Result::kSuccess) return result;
  const uint32_t flags = htonl(outcome.item.flags);
  const bool is_touch = header.opcode == binary::kTouch;
  const std::string_view value = is_touch ? "" : outcome.item.value;
  return respond(key.data(), key.size(), &flags, is_touch && !as_1_6 ? 0 : sizeof flags,
                 value.data(), value.size(), 0, binary::kSuccess, outcome.item.cas, cookie)
             ? Result::kSuccess
             : Result::kNoMemory;
}

// A host sets the CAS value to expect on an item that it is about to store, and that has no serial
// number yet.
void SetItemCas(abi::Engine* /*handle*/, Cookie, ItemHandle item, uint64_t cas) {
  static_cast<Item*>(item)->serial.store(cas, std::memory_order_relaxed);
}

bool GetItemInfo(abi::Engine* handle, Cookie, const void* item_handle, abi::ItemInfo* info) {
  if (info->value_count < 1) return false;
  // The host writes a new item's value through this.
  auto* item = static_cast<Item*>(const_cast<void*>(item_handle));
  *info = {.cas = ItemsOf(handle).ShownCas(item->cas()),
           .exptime = Engine::Of(handle).HostTimeOf(item->expires),
           .value_size = item->value_size,
           .flags = htonl(item->flags),
           .slab_class = item->slab_class,
           .key_size = item->key_size,
           .value_count = 1,
           .key = item->key_bytes(),
           .value = {item->value_bytes(), item->value_size}};
  return true;
}

constexpr abi::Engine kFunctions = {
    .interface = abi::kInterfaceVersion,
    .get_info = GetInfo,
    .initialize = Initialize,
    .destroy = Destroy,
    .allocate = Allocate,
    .remove = Remove,
    .release = Release,
    .get = Get,
    .store = StoreItem,
    .arithmetic = Arithmetic,
    .flush = Flush,
    .get_stats = GetStats,
    .reset_stats = ResetStats,
    .get_stats_struct = GetStatsStruct,
    .aggregate_stats = nullptr,
    .unknown_command = UnknownCommand,
    .tap_notify = nullptr,
    .get_tap_iterator = nullptr,
    .item_set_cas = SetItemCas,
    .get_item_info = GetItemInfo,
    .errinfo = [](abi::Engine* /*handle*/, Cookie cookie, char* buffer,
                  size_t size) { return HostCalls::TakeCause(cookie, buffer, size); },
};

}  // namespace
}  // namespace memlink

// NOLINTNEXTLINE(readability-identifier-naming): the host looks for this name.
extern "C" [[gnu::visibility("default")]] memlink::abi::Result create_instance(
    uint64_t interface, memlink::abi::GetServer get_server, memlink::abi::Engine** out) {
  using namespace memlink;  // NOLINT(google-build-using-namespace)
  abi::Server* server = get_server();
  if (interface != abi::kInterfaceVersion || server == nullptr) return Result::kUnsupported;
  const Status status = Guarded([&] {
    auto* engine = new Engine(*server);
    engine->engine = kFunctions;
    *out = &engine->engine;
    return Status();
  });
  return status.ok() ? Result::kSuccess : Result::kNoMemory;
}
