// The engine's key-value calls as both protocols make them, with their counters.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "host/connections/connection.h"

namespace memlink::host {

inline constexpr size_t kMaxKeyBytes = 250;

// A reference to one of the engine's items.
class HeldItem {
 public:
  explicit HeldItem(Connection& connection) : connection_(connection) {}
  HeldItem(const HeldItem&) = delete;
  HeldItem& operator=(const HeldItem&) = delete;
  ~HeldItem() { Release(); }

  abi::Result Get(std::string_view key);
  // For a value that is still to be read, into value_bytes(). If a cache has no room for a plain
  // set, the old value is removed, so that it does not outlive its replacement.
  abi::Result Allocate(std::string_view key, size_t value_size, uint32_t flags,
                       abi::RelTime exptime, abi::StoreOperation operation, uint64_t cas);
  // Stores what Allocate made, and unless that is deferred releases it.
  abi::Result Store(uint64_t& cas);
  void Release();

  char* value_bytes() const { return static_cast<char*>(info_.value.iov_base); }
  std::string_view value() const { return {value_bytes(), info_.value_size}; }
  uint32_t flags() const;
  uint64_t cas() const { return info_.cas; }
  abi::StoreOperation operation() const { return operation_; }

 private:
  abi::Result Describe(abi::Result result);

  Connection& connection_;
  abi::ItemHandle item_ = nullptr;
  abi::ItemInfo info_{};
  abi::Result refusal_ = abi::Result::kSuccess;  // Of an Allocate whose removal is deferred.
  abi::StoreOperation operation_ = abi::StoreOperation::kSet;
};

struct Arithmetic {
  bool increment;
  uint64_t delta;
  std::optional<uint64_t> initial;
  abi::RelTime exptime;
};

abi::Result RemoveItem(Connection& connection, std::string_view key, uint64_t cas);
// `cas` is the one to expect or 0, and then the new one.
abi::Result Calculate(Connection& connection, std::string_view key, const Arithmetic& arithmetic,
                      uint64_t& cas, uint64_t& number);
abi::Result FlushItems(Connection& connection, time_t when);
// Whether the engine lets this user run one of the host's commands that act on the whole server.
abi::Result CheckAdmin(Connection& connection);

// What the engine has to say about a refusal, if anything. It is printable.
std::string CauseOf(Connection& connection, abi::Result result);

}  // namespace memlink::host
