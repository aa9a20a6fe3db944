// The typed interface through which the extension works on key-value items. See service.h.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string_view>

#include "include/memlink/host_abi.h"
#include "include/memlink/status.h"

namespace memlink {

// A larger `exptime` is a Unix time.
inline constexpr int64_t kMaxRelativeExptime = int64_t{30} * 24 * 60 * 60;

// From a client's `exptime` to a Unix time, or 0 for never.
inline uint32_t ExpiryOf(int64_t exptime, uint32_t now) {
  if (exptime < 0) return 1;
  return exptime == 0 || exptime > kMaxRelativeExptime ? exptime : now + exptime;
}

// Any command on items. Lifetimes are as the client sent them.
struct ItemCommand {
  enum class Op : uint8_t { kGet, kStore, kRemove, kCalculate, kFlush, kDescribe };

  Op op = Op::kGet;
  std::string_view key;
  std::optional<int64_t> exptime;  // The item's new lifetime, or the time of a flush.
  std::optional<uint64_t> cas;     // To expect.
  uint64_t new_cas = 0;  // For the item that the command stores. With 0 the server gives one.
  // For kGet, kCalculate, append and prepend: makes a missing item, with this lifetime.
  std::optional<int64_t> create_exptime;
  bool counted_by_host = false;  // The host has it in its own statistics.

  // kGet.
  bool counts_as_use = true;
  bool may_win = false;  // May be given the right to renew the item.
  // It wins if the item's lifetime is below this: the old one, or with `recache_after` the new.
  std::optional<int64_t> recache_exptime;
  bool recache_after = false;

  // kStore. A value too large to have been read has only a size.
  abi::StoreOperation mode = abi::StoreOperation::kSet;
  std::string_view value;
  uint64_t value_size = 0;

  // kStore and kRemove.
  uint32_t flags = 0;
  bool invalidate = false;  // The item becomes stale.
  bool empties = false;     // Of kRemove: an item without a value stays.

  // kCalculate.
  bool increment = true;
  uint64_t delta = 1;
  uint64_t initial = 0;

  bool writes() const { return op == Op::kGet ? exptime || create_exptime : op != Op::kDescribe; }
  // Whether it uses the value of the item that is there.
  bool reads_value() const {
    if (op == Op::kStore)
      return mode == abi::StoreOperation::kAppend || mode == abi::StoreOperation::kPrepend;
    return op == Op::kRemove ? invalidate || empties : op != Op::kFlush;
  }
};

// An item as a command met it. Times are Unix times.
struct ItemFacts {
  std::string_view key;
  std::string_view value;
  uint64_t cas = 0;
  uint32_t flags = 0;
  uint32_t expires = 0;
  uint32_t accessed = 0;
  uint32_t total_bytes = 0;
  uint8_t slab_class = 0;
  bool fetched = false;
  bool stale = false;
  bool won = false;  // Somebody has the right to renew it.
};

struct ItemOutcome {
  // Not ok if the command was refused or could not be logged. Then nothing has changed.
  Status status;
  abi::Result result = abi::Result::kSuccess;
  uint32_t now = 0;
  // The views are valid while `held` is. The CAS value is the one after the command.
  ItemFacts item;
  abi::ItemHandle held = nullptr;  // For Release.
  uint64_t number = 0;
  uint64_t stored_size = 0;  // Of the value, if one was stored.
  bool created = false;
  bool wins = false;
  bool changed = false;
  // The reply must wait for Service::Confirm, with this many replicas.
  std::optional<uint64_t> confirmation;
};

// How many hints go to the engine at a time.
inline constexpr size_t kMaxPrefetchHints = 16;

// What a request that has not run yet seems to ask for. Nothing in it has been checked.
struct ItemPrefetchHint {
  std::string_view key;
  bool replaced;  // The item that is there will go.
};

// Thread-safe. Nothing here waits for the disk, unless it meets a cold item.
class ItemService {
 public:
  class Visitor {
   public:
    virtual void Visit(const ItemFacts& item) = 0;

   protected:
    ~Visitor() = default;
  };

  virtual void Execute(const ItemCommand& command, abi::Cookie cookie,
                       ItemOutcome& outcome) noexcept = 0;
  // Whether the command would meet one, and so should come after a Service::LoadItem.
  virtual bool NeedsLoad(const ItemCommand& command, abi::Cookie cookie) noexcept = 0;
  virtual void Release(abi::ItemHandle item) noexcept = 0;
  // See Service::PrefetchFor.
  virtual bool PrefetchFor(std::span<const ItemPrefetchHint> hints) noexcept = 0;
  // Visits some live items, and moves the cursor on. A scan starts and ends at 0, and meets once
  // each item that stays throughout, and that the connection's user may read.
  virtual Status Scan(abi::Cookie cookie, uint64_t& cursor, Visitor& visitor) noexcept = 0;

  virtual uint64_t item_size_max() const = 0;
  // Empty if no key stands for a list command.
  virtual std::string_view list_key_prefix() const = 0;

 protected:
  ~ItemService() = default;
};

}  // namespace memlink
