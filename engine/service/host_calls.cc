// The key-value calls of the engine interface.
#include "engine/service/host_calls.h"

#include "base/guarded.h"
#include "wire/list_key.h"

namespace memlink {
namespace {

using abi::Result;
using ItemOp = ItemCommand::Op;

// The host asks for it at once, on the same thread.
thread_local struct {
  abi::Cookie cookie = nullptr;
  Status status;
} last_refusal;

// The upstream host follows a failed set with a removal, and does not expect that to be deferred.
thread_local abi::Cookie failed_allocation = nullptr;

}  // namespace

HostCalls::HostCalls(abi::Server& server, abi::Engine* engine, Service& service, ItemStore& items)
    : server_(server), service_(service), items_(items) {
  // A host may close a connection that it has been notified of, without repeating the call.
  const auto forget = [](abi::Cookie cookie, abi::Event, const void* /*data*/, const void* self) {
    auto& calls = *static_cast<HostCalls*>(const_cast<void*>(self));
    calls.Discard(calls.TakePending(cookie));
  };
  server.callback->register_callback(engine, abi::Event::kDisconnect, forget, this);
}

HostCalls::~HostCalls() {
  uint64_t hash = 0;
  do {
    Pending* pending = pending_.Chain(hash, hash);
    while (pending != nullptr)
      Discard(std::unique_ptr<Pending>(std::exchange(pending, pending->next)));
  } while (hash != 0);
}

Result HostCalls::Allocate(abi::Cookie cookie, std::string_view key, size_t value_size,
                           Item*& item) noexcept {
  Cache& cache = items_.cache();
  Result result = Result::kNoMemory;
  item = nullptr;
  if (key.size() > kMaxKeyBytes) return Result::kInvalid;
  const bool is_list = IsList(key);
  if (is_list || !items_.CheckWrite(key, cookie).ok()) {
    if (value_size > (is_list ? kMaxDataBytes : items_.item_size_max())) result = Result::kTooBig;
  } else {
    result = cache.Allocate(key, value_size, item);
    if (result == Result::kSuccess) return result;
    cache.counters().Add(result == Result::kTooBig ? Tally::kTooLarge : Tally::kNoMemory);
    if (!cache.is_journaled()) return result;
  }
  // Whatever is wrong is then told at the store, where a host does not remove the old value for it.
  if (result == Result::kNoMemory && (item = Cache::AllocateOutside(key, value_size)) != nullptr)
    return Result::kSuccess;
  if (!abi::IsMemlinkd(server_)) failed_allocation = cookie;
  return result;
}

Result HostCalls::Get(abi::Cookie cookie, std::string_view key, Item*& item) noexcept {
  if (!IsList(key) && items_.has_cold()) {
    ItemCommand get;
    get.key = key;
    ItemOutcome outcome;
    const Result result = Run(cookie, get, nullptr, outcome);
    item = static_cast<Item*>(outcome.held);
    if (result != Result::kSuccess && item != nullptr) items_.Release(std::exchange(item, nullptr));
    return result;
  }
  if (!IsList(key)) {
    const Status status = items_.Get(key, cookie, item);
    if (!status.ok()) return Refuse(cookie, status, ItemOp::kGet);
    return item != nullptr ? Result::kSuccess : Result::kNoKey;
  }
  std::unique_ptr<Pending> read;
  if (const Result result = RunList(cookie, key, nullptr, read); !read) return result;
  const TextReply::Parts parts =
      read->reply.Finish(read->status, ReplyFormOf(read->command), read->number);
  item = Cache::AllocateOutside(key, parts.head.size() + parts.body.size());
  if (item == nullptr) return Refuse(cookie, Status(Code::kNoMemory), ItemOp::kGet);
  parts.body.copy(item->value_bytes() + parts.head.copy(item->value_bytes(), parts.head.size()),
                  parts.body.size());
  return Result::kSuccess;
}

Result HostCalls::Run(abi::Cookie cookie, ItemCommand command, Item* filled,
                      ItemOutcome& outcome) noexcept {
  std::unique_ptr<Pending> pending;
  if (IsList(command.key)) {
    if (filled == nullptr) return Result::kNoKey;
    if (command.mode != abi::StoreOperation::kSet) return Result::kNotStored;
    if (const Result result = RunList(cookie, command.key, filled, pending); !pending)
      return result;
    const Result result = StoreResultOf(pending->status);
    return result == Result::kTemporaryFailure ? Refuse(cookie, pending->status, command.op)
                                               : result;
  }
  pending = TakePending(cookie);
  if (!pending && cookie != nullptr && items_.NeedsLoad(command, cookie)) {
    pending.reset(new (std::nothrow) Pending(server_, cookie));
    if (!pending) return Refuse(cookie, Status(Code::kNoMemory), command.op);
    pending->is_load = true;
    pending->command.key = command.key;
    if (!Submit(pending, &Service::LoadItem)) return Result::kWouldBlock;
  }
  if (pending && pending->is_load && pending->status.ok()) pending.reset();
  if (!pending) {
    command.counted_by_host = true;
    items_.Execute(command, filled, cookie, outcome);
    if (!outcome.status.ok()) return Refuse(cookie, outcome.status, command.op);
    if (!outcome.confirmation || CannotWait(cookie, command.op)) return outcome.result;
    pending.reset(new (std::nothrow) Pending(server_, cookie));
    if (!pending) return Refuse(cookie, Status(Code::kUnconfirmed), command.op);
    pending->confirmation.terms.replicas = *outcome.confirmation;
    pending->held_as = abi::ErrorForm::kOfItems;
    pending->outcome = std::exchange(outcome, {});
    if (!Submit(pending, &Service::Confirm)) return Result::kWouldBlock;
  }
  outcome = pending->outcome;
  return pending->status.ok() ? outcome.result : Refuse(cookie, pending->status, command.op);
}

bool HostCalls::CannotWait(abi::Cookie cookie, ItemOp op) const {
  if (std::exchange(failed_allocation, nullptr) == cookie && op == ItemOp::kRemove) return true;
  return cookie == nullptr || (op == ItemOp::kFlush && !abi::IsMemlinkd(server_));
}

bool HostCalls::IsList(std::string_view key) const {
  return IsListKey(key, items_.list_key_prefix());
}

Result HostCalls::RunList(abi::Cookie cookie, std::string_view key, const Item* filled,
                          std::unique_ptr<Pending>& pending) {
  if ((pending = TakePending(cookie))) return Result::kSuccess;
  const Status made = Guarded([&] {
    auto fresh = std::make_unique<Pending>(server_, cookie);
    fresh->list_key = key.substr(items_.list_key_prefix().size());
    // The host keeps the item while it waits.
    fresh->status = filled != nullptr
                        ? ParseListWrite(fresh->list_key, filled->value(), fresh->command)
                        : ParseListRead(fresh->list_key, fresh->command);
    // The reply of a read is one value among others, which the host could not replace.
    if (filled != nullptr) fresh->held_as = abi::ErrorForm::kOfItems;
    pending = std::move(fresh);
    return Status();
  });
  if (!made.ok()) return Refuse(cookie, made, ItemOp::kGet);
  return !pending->status.ok() || Submit(pending, &Service::Execute) ? Result::kSuccess
                                                                     : Result::kWouldBlock;
}

bool HostCalls::Submit(std::unique_ptr<Pending>& pending,
                       bool (Service::*method)(Request&) noexcept) {
  if (pending->Submit(service_, method)) return true;
  // It may have finished by now, but the host's next call comes on this thread.
  const uint64_t hash = KeyHash(pending->key());
  const LockGuard guard(mutex_);
  pending_.Insert(hash, pending.release());
  ++pending_count_;
  return false;
}

std::unique_ptr<HostCalls::Pending> HostCalls::TakePending(abi::Cookie cookie) {
  if (pending_count_ == 0) return nullptr;
  const uint64_t hash = KeyHash(KeyOf(cookie));
  const LockGuard guard(mutex_);
  Pending* pending = pending_.Find(hash, KeyOf(cookie));
  // No host goes on with a deferred connection. If one did, the engine would still write to this.
  if (pending == nullptr || pending->is_deferred()) return nullptr;
  pending_.Remove(hash, pending);
  --pending_count_;
  return std::unique_ptr<Pending>(pending);
}

void HostCalls::Discard(std::unique_ptr<Pending> pending) {
  if (pending && pending->outcome.held != nullptr) items_.Release(pending->outcome.held);
}

// The upstream host has no reply for kAccess in most calls, and aborts on it in some, as it does on
// kNotMyVbucket in arithmetic. It would call any other failure of a removal a miss.
Result HostCalls::Refuse(abi::Cookie cookie, const Status& status, ItemOp op) const {
  const bool is_memlinkd = abi::IsMemlinkd(server_);
  if (is_memlinkd) last_refusal = {cookie, status};
  if (!is_memlinkd && op == ItemOp::kRemove) return Result::kTemporaryFailure;
  // A cluster's client repeats what has failed for now, which this write must not be taken for.
  if (!is_memlinkd && status.code() == Code::kUnconfirmed && items_.is_in_cluster() &&
      op != ItemOp::kFlush) {
    return Result::kDisconnect;
  }
  if (status.code() == Code::kReadOnly || status.code() == Code::kDenied)
    return is_memlinkd ? Result::kAccess : Result::kUnsupported;
  if (status.code() == Code::kMoved && (is_memlinkd || op != ItemOp::kCalculate))
    return Result::kNotMyVbucket;
  return Result::kTemporaryFailure;
}

size_t HostCalls::TakeCause(abi::Cookie cookie, char* buffer, size_t size) noexcept {
  if (cookie == nullptr || std::exchange(last_refusal.cookie, nullptr) != cookie) return 0;
  TextReply reply;
  const std::string_view line = reply.Finish(last_refusal.status, ReplyForm::kDone, 0).head;
  return line.substr(0, line.size() - 2).copy(buffer, size);
}

}  // namespace memlink
