// memlink_engine.so's entry point, and the C functions behind the engine interface.
#include <arpa/inet.h>

#include "common/guarded.h"
#include "common/on_exit.h"
#include "common/text.h"
#include "engine/engine.h"
#include "include/memlink/binary_protocol.h"

namespace memlink {
namespace {

using abi::Cookie;
using abi::ItemHandle;
using abi::Result;

Cache& CacheOf(abi::Engine* handle) { return Engine::Of(handle).cache(); }
std::string_view Key(const void* bytes, size_t size) {
  return {static_cast<const char*>(bytes), size};
}
uint64_t ShownCas(abi::Engine* handle, uint64_t cas) {
  return Engine::Of(handle).settings().use_cas ? cas : 0;
}

bool MayWrite(abi::Engine* handle, Cookie cookie) {
  return Engine::Of(handle).ports().MayWrite(cookie);
}
// The upstream host has no reply for kAccess in most calls, and aborts on it in one.
Result Denial(abi::Engine* handle, Result under_upstream = Result::kUnsupported) {
  return Engine::Of(handle).is_in_memlinkd() ? Result::kAccess : under_upstream;
}

const abi::EngineInfo* GetInfo(abi::Engine* /*handle*/) {
  // LRU goes first because upstream's test suite looks no further.
  static const abi::EngineInfo info = {BuildDescription(),
                                       3,
                                       {{abi::Feature::kLru, nullptr},
                                        {abi::Feature::kCas, nullptr},
                                        {abi::Feature::kPersistent, nullptr}}};
  return &info;
}

Result Initialize(abi::Engine* handle, const char* config) {
  Engine& engine = Engine::Of(handle);
  const Status status = Guarded([&] { return engine.Start(config != nullptr ? config : ""); });
  if (status.ok()) return Result::kSuccess;
  engine.log().Error("cannot start: {}", Explain(status));
  return Result::kFailed;
}

void Destroy(abi::Engine* handle, bool /*force*/) { delete &Engine::Of(handle); }

Result Allocate(abi::Engine* handle, Cookie cookie, ItemHandle* out, const void* key,
                size_t key_size, size_t value_size, int flags, abi::RelTime exptime) {
  *out = nullptr;
  // The upstream host would call any refusal here a want of memory, so there it comes at the store.
  if (!MayWrite(handle, cookie) && Engine::Of(handle).is_in_memlinkd()) return Result::kAccess;
  Item* item = nullptr;
  const Result result = CacheOf(handle).Allocate(Key(key, key_size), value_size, flags,
                                                 Engine::Of(handle).HostTime(exptime), item);
  *out = item;
  return result;
}

Result Remove(abi::Engine* handle, Cookie cookie, const void* key, size_t key_size, uint64_t cas,
              uint16_t /*vbucket*/) {
  if (!MayWrite(handle, cookie)) return Denial(handle, Result::kTemporaryFailure);
  return CacheOf(handle).Remove(Key(key, key_size), cas);
}

void Release(abi::Engine* handle, Cookie, ItemHandle item) {
  CacheOf(handle).Release(static_cast<Item*>(item));
}

Result Get(abi::Engine* handle, Cookie, ItemHandle* out, const void* key, int key_size,
           uint16_t /*vbucket*/) {
  *out = CacheOf(handle).Get(Key(key, key_size));
  return *out != nullptr ? Result::kSuccess : Result::kNoKey;
}

Result StoreItem(abi::Engine* handle, Cookie cookie, ItemHandle item, uint64_t* cas,
                 abi::StoreOperation operation, uint16_t /*vbucket*/) {
  if (!MayWrite(handle, cookie)) return Denial(handle);
  uint64_t stored_cas = 0;
  const Result result = CacheOf(handle).Store(static_cast<Item*>(item), operation, stored_cas);
  *cas = ShownCas(handle, stored_cas);
  return result;
}

Result Arithmetic(abi::Engine* handle, Cookie cookie, const void* key, int key_size, bool increment,
                  bool create, uint64_t delta, uint64_t initial, abi::RelTime exptime,
                  uint64_t* cas, uint64_t* number, uint16_t /*vbucket*/) {
  if (!MayWrite(handle, cookie)) return Denial(handle);
  const Cache::Arithmetic arithmetic{increment, delta,
                                     create ? std::optional(initial) : std::nullopt,
                                     create ? Engine::Of(handle).HostTime(exptime) : 0};
  uint64_t stored_cas = 0;
  const Result result =
      CacheOf(handle).Calculate(Key(key, key_size), arithmetic, stored_cas, *number);
  *cas = ShownCas(handle, stored_cas);
  return result;
}

Result Flush(abi::Engine* handle, Cookie cookie, time_t when) {
  if (!MayWrite(handle, cookie)) return Denial(handle);
  CacheOf(handle).Flush(when > 0 ? Engine::Of(handle).HostTime(when) : 0);
  return Result::kSuccess;
}

Result GetStats(abi::Engine* handle, Cookie cookie, const char* group, int group_size,
                abi::AddStat add_stat) {
  const auto write = [&](std::string_view name, std::string_view value) {
    add_stat(name.data(), name.size(), value.data(), value.size(), cookie);
  };
  bool known = false;
  const Status status = Guarded([&] {
    known = Engine::Of(handle).ShowStats(
        group != nullptr ? Trim(Key(group, strnlen(group, group_size))) : "", write);
    return Status();
  });
  return !status.ok() ? Result::kNoMemory : known ? Result::kSuccess : Result::kNoKey;
}

void ResetStats(abi::Engine* handle, Cookie) { Engine::Of(handle).ResetStats(); }

void* GetStatsStruct(abi::Engine* handle, Cookie) { return Engine::Of(handle).host_counters(); }

// Touch and get-and-touch, which hosts leave to the engine.
Result UnknownCommand(abi::Engine* handle, Cookie cookie, void* request,
                      abi::BinaryRespond respond) {
  const auto header = LoadAs<binary::Header>(request);
  const auto answer = [&](binary::Response status, std::string_view key = {}, uint64_t cas = 0) {
    return respond(key.data(), key.size(), nullptr, 0, nullptr, 0, 0, status, cas, cookie)
               ? Result::kSuccess
               : Result::kNoMemory;
  };
  const bool quiet = header.opcode == binary::kGatQuiet || header.opcode == binary::kGatKeyQuiet;
  const bool with_key = header.opcode == binary::kGatKey || header.opcode == binary::kGatKeyQuiet;
  if (!quiet && !with_key && header.opcode != binary::kGat && header.opcode != binary::kTouch) {
    return answer(binary::kUnknownCommand);
  }
  const size_t key_size = ntohs(header.key_size);
  if (header.extras_size != 4 || key_size == 0 || key_size > kMaxKeyBytes ||
      ntohl(header.body_size) != 4 + key_size) {
    return answer(binary::kInvalid);
  }
  if (!MayWrite(handle, cookie)) return answer(binary::kDenied);
  const char* body = static_cast<const char*>(request) + sizeof header;
  const std::string_view key(body + 4, key_size);
  const std::string_view shown_key = with_key ? key : std::string_view();
  Item* item = CacheOf(handle).Get(key, Engine::Of(handle).HostTime(ntohl(LoadAs<uint32_t>(body))));
  if (item == nullptr) return quiet ? Result::kSuccess : answer(binary::kNotFound, shown_key);
  const OnExit release([&] { CacheOf(handle).Release(item); });
  const uint64_t cas = ShownCas(handle, item->cas);
  if (header.opcode == binary::kTouch) return answer(binary::kSuccess, {}, cas);
  return respond(shown_key.data(), shown_key.size(), &item->flags, sizeof item->flags,
                 item->value_bytes(), item->value_size, 0, binary::kSuccess, cas, cookie)
             ? Result::kSuccess
             : Result::kNoMemory;
}

void SetItemCas(abi::Engine* /*handle*/, Cookie, ItemHandle item, uint64_t cas) {
  static_cast<Item*>(item)->cas.store(cas, std::memory_order_relaxed);
}

bool GetItemInfo(abi::Engine* handle, Cookie, const void* item_handle, abi::ItemInfo* info) {
  if (info->value_count < 1) return false;
  // The host writes a new item's value through this.
  auto* item = static_cast<Item*>(const_cast<void*>(item_handle));
  *info = {.cas = ShownCas(handle, item->cas),
           .exptime = item->exptime,
           .value_size = item->value_size,
           .flags = item->flags,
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
    .errinfo = nullptr,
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
