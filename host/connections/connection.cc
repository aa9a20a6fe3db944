// One client's socket and buffers, and the loop that runs its requests.
#include "host/connections/connection.h"

#include "base/guarded.h"
#include "base/resp.h"
#include "host/connections/worker.h"
#include "host/process/host.h"
#include "host/protocols/binary_protocol.h"
#include "host/protocols/login.h"
#include "host/protocols/resp_protocol.h"
#include "host/protocols/text_protocol.h"
#include "host/protocols/timed_protocol.h"

namespace memlink::host {
namespace {

constexpr size_t kReadBytes = BufferPool::kMinBytes;
// A connection that only yields its turn holds back less than this, for a larger write soon.
constexpr size_t kWorthSendingBytes = 16 << 10;
constexpr timeval kAtOnce = {0, 0};
constexpr timeval kLingerTime = {2, 0};
// How often a connection without room to read ahead looks whether others have freed some.
constexpr timeval kRoomCheckTime = {0, 250'000};

bool IsTransient(int error) { return error == EAGAIN || error == EINTR; }

// Waiting until half of the buffer is done with keeps the copying linear.
void DropDone(Buffer& buffer, size_t& done_bytes) {
  if (2 * done_bytes >= buffer.size()) buffer.DropFront(std::exchange(done_bytes, 0));
}

std::unique_ptr<Protocol> NewProtocol(Connection& connection, Framing framing) {
  if (TheHost().options.times_requests()) return NewTimedProtocol(connection, framing);
  if (framing == Framing::kBinary) return std::make_unique<BinaryProtocol>(connection);
  if (framing == Framing::kResp) return std::make_unique<RespProtocol>(connection);
  return std::make_unique<TextProtocol>(connection);
}

// If the first byte shows a protocol that is not allowed, the first allowed one refuses the bytes.
Framing FramingOf(uint8_t first_byte) {
  const std::vector<Framing>& allowed = TheHost().options.framings;
  const Framing shown = first_byte == binary::kRequestMagic ? Framing::kBinary
                        : first_byte == resp::kArray        ? Framing::kResp
                                                            : Framing::kText;
  return allowed.empty() || std::ranges::count(allowed, shown) != 0 ? shown
                                                                    : std::ranges::min(allowed);
}

}  // namespace

Connection::Connection(Worker& worker, UniqueFd socket, bool tls)
    : worker_(worker),
      counters_(worker.counters()),
      pool_(worker.pool()),
      transport_(std::move(socket), tls, counters_),
      read_event_(NewEvent<&Connection::OnEvent>(worker.loop(), fd(), EV_READ | EV_PERSIST, this)),
      write_event_(
          NewEvent<&Connection::OnEvent>(worker.loop(), fd(), EV_WRITE | EV_PERSIST, this)),
      timer_(NewEvent<&Connection::OnEvent>(worker.loop(), -1, 0, this)),
      needs_login_(TheHost().options.needs_login()) {
  if (!Watch(/*read=*/true, /*write=*/false)) throw std::bad_alloc();
  Announce(abi::Event::kConnect, this);
}

Connection::~Connection() {
  Detach();
  pool_.Recount(holding_, {});
}

void Connection::Detach() {
  if (!std::exchange(attached_, false)) return;
  transfer_target_ = nullptr;
  transfer_bytes_ = pinned_bytes_ = 0;
  // First, as it may hold an item, or have to abort an extension's command.
  protocol_.reset();
  Announce(abi::Event::kDisconnect, this);
}

bool Connection::Transfer(char* target, size_t bytes) {
  transfer_target_ = target;
  transfer_bytes_ = bytes;
  if (target != nullptr) pinned_bytes_ += bytes;
  return ContinueTransfer();
}

bool Connection::ContinueTransfer() {
  const size_t bytes = std::min(transfer_bytes_, input().size());
  if (transfer_target_ != nullptr) transfer_target_ += input().copy(transfer_target_, bytes);
  Consume(bytes);
  return (transfer_bytes_ -= bytes) == 0;
}

abi::Result Connection::Respond(abi::Cookie cookie, int size, const char* bytes) {
  const auto write = [&](Buffer& out) { out.Append({bytes, static_cast<size_t>(size)}); };
  return Of(cookie).TryWrite(write) ? abi::Result::kSuccess : abi::Result::kNoMemory;
}

bool Connection::HoldReply(const abi::ReplyToHold& reply) noexcept {
  const std::optional<ReplyTag> tag = protocol_->TagReply(reply.error_form);
  if (!tag || held_.is_open()) return false;
  const auto open = [&] {
    held_.Open(reply, *tag, output_end());
    return Status();
  };
  return Guarded(open).ok();
}

void Connection::Pause(std::chrono::milliseconds time) {
  const timeval span = ToTimeval(time);
  if (event_add(timer_.get(), &span) != 0) throw std::bad_alloc();
  is_paused_ = has_waited = true;
}

void Connection::ReleaseReplies() {
  held_.Release(output_, all_sent_bytes_ - sent_,
                [&](const ReplyTag& tag, std::string_view text, Buffer& out) {
                  protocol_->WriteUnconfirmed(tag, text, out);
                });
}

void Connection::Resume(std::optional<abi::Result> result) {
  // The interface lets a module fail a request here, but no reply fits every request.
  if (result && state_ == State::kDeferred)
    state_ = *result == abi::Result::kSuccess ? State::kYielded : State::kFinishing;
  Drive(/*readable=*/false);
}

void Connection::Stop() {
  stopping_ = true;
  if (state_ == State::kDeferred) return;
  state_ = State::kFinishing;
  Drive(/*readable=*/false);
}

void Connection::OnEvent(int /*fd*/, int what) {
  if ((what & EV_TIMEOUT) != 0 && std::exchange(is_paused_, false))
    return Resume(abi::Result::kSuccess);
  if (state_ == State::kLingering && (what & EV_TIMEOUT) != 0) broken_ = true;
  // The timer alone gives a yielded connection its next turn, or it would get two.
  if (state_ == State::kYielded && (what & EV_READ) != 0) return;
  // A turn would count as a sign of life from the client.
  if (state_ == State::kBackedUp && (what & EV_TIMEOUT) != 0 && !WantsInput()) {
    event_add(timer_.get(), &kRoomCheckTime);
    return;
  }
  // Most deferrals end before more input comes, so watching for it stops only when it does come.
  if (state_ == State::kDeferred && (what & EV_READ) != 0 &&
      !Watch(/*read=*/false, watching_write_))
    broken_ = true;
  Drive((what & EV_READ) != 0 || transport_.has_input() || transport_.read_needs_room());
}

void Connection::Drive(bool readable) {
  try {
    if (!broken_ && !Advance(readable)) broken_ = true;
  } catch (const std::bad_alloc&) {
    broken_ = true;
  }
  entry_.state.store(StateName(), std::memory_order_relaxed);
  if (state_ == State::kDeferred || (broken_ ? held_.IsAwaited() : !held_.empty())) {
    // A module holds the cookie or a batch, so even a broken connection must wait for it.
    if (broken_) Watch(/*read=*/false, /*write=*/false);
  } else if (broken_ || stopping_) {
    return worker_.Close(*this);
  }
  Settle();
}

void Connection::Settle() {
  const bool drained = consumed_ == input_.size();
  if (drained) pool_.TakeBack(input_);
  if (output_.empty()) pool_.TakeBack(output_);
  if (drained) consumed_ = 0;
  if ((holding_.bytes | input_.capacity() | output_.capacity() | pinned_bytes_) != 0 ||
      !held_.empty() || transport_.has_tls())
    NoteHolding();
}

bool Connection::Advance(bool readable) {
  if (readable && WantsInput() && !Receive()) return false;
  if (state_ == State::kFinishing || state_ == State::kLingering) Consume(input().size());
  if (state_ == State::kLingering) return Watch(/*read=*/true, /*write=*/false);
  if (!held_.empty()) ReleaseReplies();
  if (state_ == State::kBackedUp && !Send()) return false;
  if (state_ != State::kDeferred && state_ != State::kFinishing) RunRequests();
  if (stopping_ ? state_ != State::kDeferred : state_ == State::kReading && input_ended_)
    state_ = State::kFinishing;
  // The requests that are left will soon join the batch.
  if (!held_.empty() && state_ != State::kYielded) held_.Submit();
  const bool hold_back = state_ == State::kYielded && output_.size() < kWorthSendingBytes;
  if (broken_ || (!hold_back && !Send())) return false;

  if (state_ == State::kBackedUp && !IsBackedUp()) state_ = State::kYielded;
  if (state_ == State::kFinishing && is_answered() && !Linger()) return false;
  return AwaitNextTurn(/*write=*/SendableBytes() != 0 && !hold_back);
}

bool Connection::WantsInput() const {
  if (input_ended_ || state_ == State::kYielded || state_ == State::kHolding ||
      state_ == State::kDeferred)
    return false;
  return state_ != State::kBackedUp || HasRoomToReadAhead();
}

bool Connection::AwaitNextTurn(bool write) {
  if (state_ == State::kDeferred) return Watch(watching_read_, write);
  if (state_ == State::kHolding) return Watch(/*read=*/false, write);
  if (state_ == State::kYielded)
    return event_add(timer_.get(), &kAtOnce) == 0 && Watch(/*read=*/true, write);
  const bool read = WantsInput();
  if (read && transport_.has_input()) event_add(timer_.get(), &kAtOnce);
  if (!read && !input_ended_) event_add(timer_.get(), &kRoomCheckTime);
  return Watch(read, write || (read && transport_.read_needs_room()));
}

bool Connection::Linger() {
  state_ = State::kLingering;
  Detach();
  Consume(input().size());
  return transport_.EndOutput() && !input_ended_ && event_add(timer_.get(), &kLingerTime) == 0;
}

void Connection::ChooseProtocol() {
  framing_ = FramingOf(input()[0]);
  if (needs_login_) {
    protocol_ = std::make_unique<Login>(*this, framing_);
  } else {
    protocol_ = NewProtocol(*this, framing_);
  }
}

void Connection::RunRequests() {
  const Options& options = TheHost().options;
  entry_.state.store(SocketEntry::kRunning, std::memory_order_relaxed);
  entry_.last_command.store(TheHost().now.load(std::memory_order_relaxed),
                            std::memory_order_relaxed);
  pool_.Lend(output_);
  // A server that is stopping still answers the request that was deferred.
  for (int left = stopping_ ? 1 : options.requests_per_turn; !broken_; --left) {
    state_ = State::kReading;
    if ((transfer_bytes_ != 0 && !ContinueTransfer()) || (!protocol_ && input().empty())) return;
    if (!held_.empty() && held_.IsFull(output_end())) {
      state_ = State::kHolding;
      return;
    }
    if (IsBackedUp()) {
      state_ = State::kBackedUp;
      return;
    }
    if (left == 0) {
      counters_.Add(Counter::kYields);
      state_ = State::kYielded;
      return;
    }
    if (!protocol_) ChooseProtocol();
    const Protocol::Step step = protocol_->Next();
    if (held_.is_open()) held_.Close(output_end());
    if (step == Protocol::Step::kDone) {
      pinned_bytes_ = 0;
      ticket_ = 0;
      continue;
    }
    if (step == Protocol::Step::kLoggedIn) {
      protocol_ = NewProtocol(*this, framing_);
      needs_login_ = false;
      continue;
    }
    if (step == Protocol::Step::kDeferred) state_ = State::kDeferred;
    if (step == Protocol::Step::kClose) state_ = State::kFinishing;
    return;
  }
}

const char* Connection::StateName() const {
  if (state_ == State::kDeferred || !held_.empty()) return SocketEntry::kDeferred;
  if (state_ == State::kFinishing || state_ == State::kLingering) return SocketEntry::kClosing;
  if (state_ == State::kYielded) return SocketEntry::kRunning;
  return !output_.empty()       ? SocketEntry::kWriting
         : transfer_bytes_ != 0 ? SocketEntry::kReadingData
                                : SocketEntry::kWaiting;
}

bool Connection::Receive() {
  DropDone(input_, consumed_);
  pool_.Lend(input_);
  // A large value goes straight to where it belongs.
  const bool direct = transfer_target_ != nullptr && transfer_bytes_ >= kReadBytes;
  char* room = direct ? transfer_target_ : input_.Room(kReadBytes / 2);
  const ssize_t got =
      transport_.Read(room, direct ? transfer_bytes_ : input_.capacity() - input_.size());
  // Lingering lets the client learn why TLS has failed.
  if (got < 0) return IsTransient(errno) || (errno == EPROTO && is_answered() && Linger());
  input_ended_ = got == 0;
  if (state_ == State::kBackedUp) read_ahead_bytes_ += got;
  counters_.Add(Counter::kBytesRead, got);
  if (direct) {
    transfer_target_ += got;
    transfer_bytes_ -= got;
  } else {
    input_.Advance(got);
  }
  // Whole requests can be left only behind unsent replies.
  return !input_ended_ || !is_answered();
}

bool Connection::Send() {
  const size_t bytes = SendableBytes();
  if (bytes == 0) return true;
  const ssize_t put = transport_.Write(output_.data() + sent_, bytes);
  if (put < 0) return IsTransient(errno);
  counters_.Add(Counter::kBytesWritten, put);
  sent_ += put;
  all_sent_bytes_ += put;
  read_ahead_bytes_ -= std::min<size_t>(read_ahead_bytes_, put);
  DropDone(output_, sent_);
  return true;
}

bool Connection::Watch(bool read, bool write) {
  const auto set = [](const Event& item, bool& watching, bool wanted) {
    if (std::exchange(watching, wanted) == wanted) return true;
    return (wanted ? event_add(item.get(), nullptr) : event_del(item.get())) == 0;
  };
  return set(read_event_, watching_read_, read) && set(write_event_, watching_write_, write);
}

}  // namespace memlink::host
