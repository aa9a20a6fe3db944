// The key-value calls of the engine interface, on items and on the keys that stand for list
// commands.
#pragma once

#include <memory>

#include "base/chain_table.h"
#include "base/mutex.h"
#include "engine/service/item_store.h"
#include "wire/deferred_request.h"
#include "wire/text_reply.h"

namespace memlink {

// Thread-safe. After kWouldBlock the host repeats its call, and gets the outcome of the first.
class HostCalls {
 public:
  // All of these must outlive it, but the service must have stopped before it ends.
  HostCalls(abi::Server& server, abi::Engine* engine, Service& service, ItemStore& items);
  ~HostCalls();

  abi::Result Allocate(abi::Cookie cookie, std::string_view key, size_t value_size,
                       Item*& item) noexcept;
  abi::Result Get(abi::Cookie cookie, std::string_view key, Item*& item) noexcept;
  // See RunItemCommand for `filled`. The caller releases the outcome's `held`.
  abi::Result Run(abi::Cookie cookie, ItemCommand command, Item* filled,
                  ItemOutcome& outcome) noexcept;
  // What to tell the host of a failure. It can then ask for the cause.
  abi::Result Refuse(abi::Cookie cookie, const Status& status, ItemCommand::Op op) const;
  // For `errinfo`.
  static size_t TakeCause(abi::Cookie cookie, char* buffer, size_t size) noexcept;

 private:
  struct Pending final : DeferredRequest {
    using DeferredRequest::DeferredRequest;
    ReplySink& sink() override { return reply; }
    std::string_view key() const { return KeyOf(cookie); }

    Pending* next = nullptr;
    std::string list_key;  // The command's views are of this.
    TextReply reply;
    ItemOutcome outcome;
    bool is_load = false;  // The call itself has yet to run.
  };

  static std::string_view KeyOf(const abi::Cookie& cookie) {
    return {reinterpret_cast<const char*>(&cookie), sizeof cookie};
  }
  bool IsList(std::string_view key) const;
  // Sets `pending` unless the call is deferred or has no memory.
  abi::Result RunList(abi::Cookie cookie, std::string_view key, const Item* filled,
                      std::unique_ptr<Pending>& pending);
  // Returns false if it has taken the request, to wait for it.
  bool Submit(std::unique_ptr<Pending>& pending, bool (Service::*method)(Request&) noexcept);
  std::unique_ptr<Pending> TakePending(abi::Cookie cookie);
  void Discard(std::unique_ptr<Pending> pending);
  bool CannotWait(abi::Cookie cookie, ItemCommand::Op op) const;

  abi::Server& server_;
  Service& service_;
  ItemStore& items_;
  std::atomic<size_t> pending_count_ = 0;
  Mutex mutex_;
  // By cookie, since its one slot is the extension's.
  ChainTable<Pending, 0> pending_ GUARDED_BY(mutex_);
};

}  // namespace memlink
