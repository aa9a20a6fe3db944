// One client's socket and buffers, and the loop that runs its requests.
#include "host/connection.h"

#include <sys/socket.h>

#include "host/binary_protocol.h"
#include "host/host.h"
#include "host/text_protocol.h"
#include "host/worker.h"

namespace memlink::host {
namespace {

constexpr size_t kReadBytes = 16 << 10;
constexpr size_t kKeptBufferBytes = 64 << 10;
// A connection that only yields its turn holds back less than this, for a larger write soon.
constexpr size_t kWorthSendingBytes = 16 << 10;
constexpr timeval kAtOnce = {0, 0};
constexpr timeval kLingerTime = {2, 0};

bool IsTransient(int error) { return error == EAGAIN || error == EINTR; }

}  // namespace

Connection::Connection(Worker& worker, UniqueFd socket)
    : worker_(worker),
      counters_(worker.counters()),
      socket_(std::move(socket)),
      read_event_(NewEvent<&Connection::OnEvent>(worker.loop(), fd(), EV_READ | EV_PERSIST, this)),
      write_event_(
          NewEvent<&Connection::OnEvent>(worker.loop(), fd(), EV_WRITE | EV_PERSIST, this)),
      timer_(NewEvent<&Connection::OnEvent>(worker.loop(), -1, 0, this)) {
  if (!Watch(/*read=*/true, /*write=*/false)) throw std::bad_alloc();
  Announce(abi::Event::kConnect, this);
}

Connection::~Connection() {
  // First, as it may hold an item, or have to abort an extension's command.
  protocol_.reset();
  Announce(abi::Event::kDisconnect, this);
}

bool Connection::Transfer(char* target, size_t bytes) {
  transfer_target_ = target;
  transfer_bytes_ = bytes;
  return ContinueTransfer();
}

bool Connection::ContinueTransfer() {
  const size_t bytes = std::min(transfer_bytes_, input().size());
  if (transfer_target_ != nullptr) transfer_target_ += input().copy(transfer_target_, bytes);
  Consume(bytes);
  return (transfer_bytes_ -= bytes) == 0;
}

void Connection::Resume(abi::Result result) {
  if (state_ != State::kDeferred) return;
  // The interface lets a module fail a request here, but no reply fits every request.
  state_ = result == abi::Result::kSuccess ? State::kYielded : State::kFinishing;
  Drive(/*readable=*/false);
}

void Connection::Stop() {
  stopping_ = true;
  if (state_ == State::kDeferred) return;
  state_ = State::kFinishing;
  Drive(/*readable=*/false);
}

void Connection::OnEvent(int /*fd*/, int what) {
  if (state_ == State::kLingering && (what & EV_TIMEOUT) != 0) broken_ = true;
  // The timer alone gives a yielded connection its next turn, or it would get two.
  if (state_ == State::kYielded && (what & EV_READ) != 0) return;
  // Most deferrals end before more input comes, so watching for it stops only when it does come.
  if (state_ == State::kDeferred && (what & EV_READ) != 0 &&
      !Watch(/*read=*/false, watching_write_))
    broken_ = true;
  Drive((what & EV_READ) != 0);
}

void Connection::Drive(bool readable) {
  try {
    if (!broken_ && !Advance(readable)) broken_ = true;
  } catch (const std::bad_alloc&) {
    broken_ = true;
  }
  entry_.state.store(StateName(), std::memory_order_relaxed);
  if (state_ == State::kDeferred) {
    // A module holds the cookie, so even a broken connection must wait for it.
    if (broken_) Watch(/*read=*/false, /*write=*/false);
  } else if (broken_ || stopping_) {
    worker_.Close(*this);
  }
}

bool Connection::Advance(bool readable) {
  if (state_ == State::kLingering) {
    Consume(input().size());
    return !readable || (Receive() && state_ == State::kLingering);
  }
  if (state_ == State::kReading && readable && !Receive()) return false;
  if (state_ == State::kBackedUp && !Send()) return false;
  if (state_ == State::kReading || state_ == State::kYielded || state_ == State::kBackedUp)
    RunRequests();
  const bool hold_back =
      state_ == State::kYielded && !stopping_ && output_.size() < kWorthSendingBytes;
  if (broken_ || (!hold_back && !Send())) return false;

  if (state_ == State::kBackedUp && !IsBackedUp()) state_ = State::kYielded;
  if (state_ == State::kYielded && event_add(timer_.get(), &kAtOnce) != 0) return false;
  if (state_ == State::kFinishing && output_.empty()) {
    state_ = State::kLingering;
    transfer_bytes_ = 0;
    if (shutdown(fd(), SHUT_WR) != 0 || event_add(timer_.get(), &kLingerTime) != 0) return false;
  }
  const bool read = state_ == State::kDeferred
                        ? watching_read_
                        : state_ != State::kBackedUp && state_ != State::kFinishing;
  return Watch(read, !output_.empty() && !hold_back);
}

void Connection::RunRequests() {
  const Options& options = TheHost().options;
  entry_.state.store(SocketEntry::kRunning, std::memory_order_relaxed);
  entry_.last_command.store(TheHost().now.load(std::memory_order_relaxed),
                            std::memory_order_relaxed);
  // A server that is stopping still answers the request that was deferred.
  for (int left = stopping_ ? 1 : options.requests_per_turn; !broken_; --left) {
    state_ = State::kReading;
    if ((transfer_bytes_ != 0 && !ContinueTransfer()) || (!protocol_ && input().empty())) return;
    if (IsBackedUp()) {
      state_ = State::kBackedUp;
      return;
    }
    if (left == 0) {
      counters_.Add(Counter::kYields);
      state_ = State::kYielded;
      return;
    }
    if (!protocol_) {
      const bool binary = options.framing == Framing::kAuto
                              ? static_cast<uint8_t>(input()[0]) == binary::kRequestMagic
                              : options.framing == Framing::kBinary;
      protocol_ = binary ? std::unique_ptr<Protocol>(new BinaryProtocol(*this))
                         : std::make_unique<TextProtocol>(*this);
    }
    const Protocol::Step step = protocol_->Next();
    if (step == Protocol::Step::kDone) continue;
    if (step == Protocol::Step::kDeferred) state_ = State::kDeferred;
    if (step == Protocol::Step::kClose) state_ = State::kFinishing;
    return;
  }
}

const char* Connection::StateName() const {
  if (state_ == State::kDeferred) return SocketEntry::kDeferred;
  if (state_ == State::kFinishing || state_ == State::kLingering) return SocketEntry::kClosing;
  if (state_ == State::kYielded) return SocketEntry::kRunning;
  return !output_.empty()       ? SocketEntry::kWriting
         : transfer_bytes_ != 0 ? SocketEntry::kReadingData
                                : SocketEntry::kWaiting;
}

bool Connection::Receive() {
  input_.DropFront(std::exchange(consumed_, 0));
  if (input_.empty()) input_.Clear(kKeptBufferBytes);
  // A large value goes straight to where it belongs.
  const bool direct = transfer_target_ != nullptr && transfer_bytes_ >= kReadBytes;
  char* room =
      direct ? transfer_target_ : input_.Room(input_.capacity() == 0 ? kReadBytes : kReadBytes / 2);
  const ssize_t got =
      recv(fd(), room, direct ? transfer_bytes_ : input_.capacity() - input_.size(), 0);
  if (got < 0) return IsTransient(errno);
  // Every whole request has been run before a read, so only replies can be left.
  if (got == 0) state_ = State::kFinishing;
  counters_.Add(Counter::kBytesRead, got);
  if (direct) {
    transfer_target_ += got;
    transfer_bytes_ -= got;
  } else {
    input_.Advance(got);
  }
  return got != 0 || !output_.empty();
}

bool Connection::Send() {
  if (output_.empty()) return true;
  const ssize_t put = send(fd(), output_.data() + sent_, output_.size() - sent_, MSG_NOSIGNAL);
  if (put < 0) return IsTransient(errno);
  counters_.Add(Counter::kBytesWritten, put);
  sent_ += put;
  // Waiting until half has gone keeps the copying linear.
  if (2 * sent_ >= output_.size()) output_.DropFront(std::exchange(sent_, 0));
  if (output_.empty()) output_.Clear(kKeptBufferBytes);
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
