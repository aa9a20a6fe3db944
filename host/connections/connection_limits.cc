// The limits on how long a connection may wait for its client, and on what it holds meanwhile.
#include <fmt/format.h>

#include <algorithm>

#include "base/guarded.h"
#include "host/connections/worker.h"
#include "host/process/host.h"
#include "net/address.h"

namespace memlink::host {
namespace {

// A set of up to this size can wait in the input for its value. A larger one may be too large.
constexpr size_t kMaxGatheredBytes = (1 << 20) + (8 << 10);
// What half-sent sets of that size may take of the engine's memory, over all workers.
constexpr size_t kPinnedAllowanceBytes = 8 << 20;
// More than the buffers take for any one request that an extension defers.
constexpr size_t kMaxUncountedBytes = 3 << 20;

void LogKick(int fd, const char* cause) noexcept {
  if (!IsLogged(abi::LogLevel::kInfo)) return;
  (void)Guarded([&] {
    Say(abi::LogLevel::kInfo,
        fmt::format("closing the connection from {}: {}", PeerAddressOf(fd).ToString(), cause));
    return Status();
  });
}

void ShrinkToFit(Buffer& buffer, size_t& done_bytes) {
  const std::string_view rest = buffer.view().substr(done_bytes);
  if (buffer.capacity() <= 2 * rest.size() + 64) return;
  Buffer fitted;
  fitted.Append(rest);
  buffer = std::move(fitted);
  done_bytes = 0;
}

}  // namespace

bool Connection::IsCrowded(size_t request_bytes) const {
  return request_bytes <= kMaxGatheredBytes && pool_.pinned_bytes() != 0 &&
         pool_.pinned_bytes() + request_bytes > kPinnedAllowanceBytes / TheHost().options.threads;
}

// Reading ahead must not get anyone closed, so it leaves a quarter of the limit alone, and stops
// while the buffers can still double. As each connection leaves room in proportion to what it
// holds, large batches do not keep small ones from finishing.
bool Connection::HasRoomToReadAhead() const {
  const size_t limit = TheHost().options.buffer_limit_bytes;
  return limit == 0 || BufferPool::AllHeldBytes() + 2 * held_bytes() <= limit - limit / 4;
}

void Connection::NoteHolding() {
  const size_t before = holding_.bytes;
  if (before == 0 || ticket_ == 0) ticket_ = pool_.NextTicket();
  if (needs_login_) Compact();
  Recount();
  if (holding_.bytes > before) worker_.KeepBufferLimit();
}

void Connection::Recount() {
  const size_t buffers = input_.capacity() + output_.capacity() + held_.memory_bytes();
  // A deferred request waits for the engine, which has limits of its own. Those do not cover a
  // long line of keys, or a batch that has been read ahead.
  if (state_ == State::kDeferred)
    return pool_.Recount(holding_, {buffers > kMaxUncountedBytes ? buffers : 0});
  pool_.Recount(holding_, {buffers + pinned_bytes_ + transport_.held_bytes(), pinned_bytes_});
}

void Connection::Compact() noexcept {
  if (state_ != State::kReading) return;
  (void)Guarded([&] {
    ShrinkToFit(input_, consumed_);
    ShrinkToFit(output_, sent_);
    return Status();
  });
  Recount();
}

void Connection::Evict() noexcept {
  counters_.Add(Counter::kBufferKicks);
  LogKick(fd(), "read_buf_mem_limit is reached");
  // Only then would the client take it for the answer to its unfinished request.
  if (state_ == State::kReading && is_answered() && protocol_ && framing_ != Framing::kBinary) {
    const std::string_view cause = framing_ == Framing::kResp
                                       ? "-NO_MEMORY out of memory reading request\r\n"
                                       : "SERVER_ERROR out of memory reading request\r\n";
    transport_.Write(cause.data(), cause.size());
  }
  // Or the kernel would go on holding what the client does not read.
  if (!is_answered()) {
    constexpr linger kReset = {1, 0};
    setsockopt(fd(), SOL_SOCKET, SO_LINGER, &kReset, sizeof kReset);
    broken_ = true;
  }
  Detach();
  held_.Abandon();
  input_.Clear(0);
  output_.Clear(0);
  consumed_ = sent_ = 0;
  // It may be in the middle of its turn, or on a list that the worker is walking.
  if (!Linger() || !Watch(/*read=*/true, /*write=*/false)) broken_ = true;
  entry_.state.store(StateName(), std::memory_order_relaxed);
  if (broken_) event_active(timer_.get(), EV_TIMEOUT, 0);
  Recount();
}

void Connection::CloseIfOverdue() {
  if (state_ == State::kDeferred || state_ == State::kYielded || state_ == State::kLingering ||
      !held_.empty() || held_.IsAwaited())
    return;
  const Options& options = TheHost().options;
  const abi::RelTime now = TheHost().now;
  const auto is_over = [&](abi::RelTime since, int seconds) {
    return seconds != 0 && int64_t{now} - since > seconds;
  };
  if ((needs_login_ || transport_.is_in_handshake()) && is_over(opened_, options.login_timeout_s)) {
    counters_.Add(Counter::kLoginKicks);
    LogKick(fd(), "login_timeout has passed");
  } else if (is_over(entry_.last_command, options.idle_timeout_s)) {
    counters_.Add(Counter::kIdleKicks);
    LogKick(fd(), "idle_timeout has passed");
  } else {
    return;
  }
  if (output_.empty()) transport_.EndOutput();
  worker_.Close(*this);
}

void Worker::KeepBufferLimit() noexcept {
  const Options& options = TheHost().options;
  const size_t share = options.buffer_limit_bytes / options.threads;
  // A worker may go over its share while the others leave room.
  if (share == 0 || pool_.held_bytes() <= share ||
      BufferPool::AllHeldBytes() <= options.buffer_limit_bytes)
    return;
  // Freeing more than is needed keeps these walks rare.
  const size_t others = BufferPool::AllHeldBytes() - pool_.held_bytes();
  const size_t room =
      std::max(share, options.buffer_limit_bytes - std::min(others, options.buffer_limit_bytes));
  const size_t target = room - room / 8;
  // Open has reserved the room.
  holders_.clear();
  for (Connection* one = connections_; one != nullptr; one = one->next) {
    if (one->held_bytes() == 0 || one->is_deferred()) continue;
    one->Compact();
    holders_.push_back(one);
  }
  std::sort(holders_.begin(), holders_.end(),
            [](auto* one, auto* other) { return one->ticket() < other->ticket(); });
  // Closing one that holds less than this would gain about what its socket costs anyway.
  constexpr size_t kSmallBytes = 1 << 10;
  for (const size_t least_bytes : {kSmallBytes, size_t{1}}) {
    for (Connection* one : holders_) {
      if (pool_.held_bytes() > target && one->held_bytes() >= least_bytes) one->Evict();
    }
  }
}

}  // namespace memlink::host
