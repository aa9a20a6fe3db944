// The engine's key-value calls as both protocols make them.
#include "host/protocols/items.h"

#include <arpa/inet.h>

#include <algorithm>

#include "base/text.h"
#include "host/process/host.h"

namespace memlink::host {
namespace {

using abi::Result;

Result Tally(Connection& connection, Result result, Counter hits, Counter misses) {
  if (result == Result::kSuccess) connection.counters().Add(hits);
  if (result == Result::kNoKey) connection.counters().Add(misses);
  return result;
}

Result Count(Connection& connection, Result result, Counter counter) {
  if (result != Result::kWouldBlock) connection.counters().Add(counter);
  return result;
}

bool IsCache(abi::Engine* engine) {
  const abi::EngineInfo* info = engine->get_info(engine);
  const abi::FeatureInfo* features = info->features;
  return std::any_of(features, features + info->feature_count,
                     [](auto& one) { return one.feature == abi::Feature::kLru; });
}

}  // namespace

Result HeldItem::Get(std::string_view key) {
  abi::Engine* engine = TheHost().engine;
  const Result result = Describe(
      engine->get(engine, &connection_, &item_, key.data(), static_cast<int>(key.size()), 0));
  return Tally(connection_, Count(connection_, result, Counter::kGets), Counter::kGetHits,
               Counter::kGetMisses);
}

Result HeldItem::Allocate(std::string_view key, size_t value_size, uint32_t flags,
                          abi::RelTime exptime, abi::StoreOperation operation, uint64_t cas) {
  abi::Engine* engine = TheHost().engine;
  operation_ = operation;
  if (refusal_ == Result::kSuccess) {
    const Result result =
        Describe(engine->allocate(engine, &connection_, &item_, key.data(), key.size(), value_size,
                                  static_cast<int>(htonl(flags)), exptime));
    if (result == Result::kSuccess) engine->item_set_cas(engine, &connection_, item_, cas);
    if (result == Result::kSuccess || result == Result::kWouldBlock ||
        operation != abi::StoreOperation::kSet || !IsCache(engine))
      return result;
    refusal_ = result;
  }
  const Result removal = engine->remove(engine, &connection_, key.data(), key.size(), 0, 0);
  return removal == Result::kWouldBlock ? removal : std::exchange(refusal_, Result::kSuccess);
}

Result HeldItem::Store(uint64_t& cas) {
  abi::Engine* engine = TheHost().engine;
  const Result result = Count(
      connection_, engine->store(engine, &connection_, item_, &cas, operation_, 0), Counter::kSets);
  if (result != Result::kWouldBlock) Release();
  if (operation_ != abi::StoreOperation::kCas) return result;
  if (result == Result::kKeyExists) connection_.counters().Add(Counter::kCasMismatches);
  return Tally(connection_, result, Counter::kCasHits, Counter::kCasMisses);
}

void HeldItem::Release() {
  abi::Engine* engine = TheHost().engine;
  if (item_ != nullptr) engine->release(engine, &connection_, std::exchange(item_, nullptr));
}

uint32_t HeldItem::flags() const { return ntohl(info_.flags); }

Result HeldItem::Describe(Result result) {
  abi::Engine* engine = TheHost().engine;
  if (result != Result::kSuccess) {
    item_ = nullptr;
    return result;
  }
  info_.value_count = 1;
  if (engine->get_item_info(engine, &connection_, item_, &info_)) return result;
  Release();
  return Result::kFailed;
}

Result RemoveItem(Connection& connection, std::string_view key, uint64_t cas) {
  abi::Engine* engine = TheHost().engine;
  return Tally(connection, engine->remove(engine, &connection, key.data(), key.size(), cas, 0),
               Counter::kDeleteHits, Counter::kDeleteMisses);
}

Result Calculate(Connection& connection, std::string_view key, const Arithmetic& arithmetic,
                 uint64_t& cas, uint64_t& number) {
  abi::Engine* engine = TheHost().engine;
  if (engine->arithmetic == nullptr) return Result::kUnsupported;
  const Result result =
      engine->arithmetic(engine, &connection, key.data(), static_cast<int>(key.size()),
                         arithmetic.increment, arithmetic.initial.has_value(), arithmetic.delta,
                         arithmetic.initial.value_or(0), arithmetic.exptime, &cas, &number, 0);
  return arithmetic.increment
             ? Tally(connection, result, Counter::kIncrementHits, Counter::kIncrementMisses)
             : Tally(connection, result, Counter::kDecrementHits, Counter::kDecrementMisses);
}

Result FlushItems(Connection& connection, time_t when) {
  abi::Engine* engine = TheHost().engine;
  return Count(connection, engine->flush(engine, &connection, when), Counter::kFlushes);
}

Result CheckAdmin(Connection& connection) {
  Result result = Result::kSuccess;
  const abi::AdminCheck event = {&result};
  Announce(abi::Event::kAdminCheck, &connection, &event);
  return result;
}

std::string CauseOf(Connection& connection, Result result) {
  abi::Engine* engine = TheHost().engine;
  if (engine->errinfo == nullptr ||
      (result != Result::kAccess && result != Result::kTemporaryFailure &&
       result != Result::kNotMyVbucket))
    return "";
  std::string cause(768, '\0');
  cause.resize(
      std::min(cause.size(), engine->errinfo(engine, &connection, cause.data(), cause.size())));
  return OnlyPrintable(std::move(cause));
}

}  // namespace memlink::host
