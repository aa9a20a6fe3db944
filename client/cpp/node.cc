// Talking to servers.
#include "client/cpp/node.h"

#include <fmt/format.h>
#include <poll.h>

#include <algorithm>
#include <list>

#include "base/text.h"

namespace memlink::client {
namespace {

constexpr size_t kChunkBytes = 64 << 10;

Error NoReply(std::chrono::milliseconds timeout) {
  return Failure(ErrorKind::kTimeout, fmt::format("no reply within {} ms", timeout.count()));
}

}  // namespace

Result<> Node::Connect(std::chrono::milliseconds limit) {
  if (IsUsable()) return {};
  stream_ = std::make_unique<Stream>();
  opener_ = 0;
  Options::Data options = options_;
  options.connect_timeout = std::min(options.connect_timeout, limit);
  MEMLINK_CLIENT_TRY(stream_->Open(endpoint_, options, tls_));
  MEMLINK_CLIENT_TRY(Greet(options.connect_timeout));
  opener_ = getpid();
  return {};
}

bool Node::IsUsable() {
  if (!stream_ || opener_ != getpid()) return false;
  char unasked[1];
  const Result<size_t> received = stream_->Receive(unasked);
  return received.ok() && received.value() == 0;
}

// A ping finds out what kind of server this is before anything is at stake. One without passwords
// would store a login as an item, and one without lists would run a list command's data.
Result<> Node::Greet(std::chrono::milliseconds timeout) {
  Result<std::string> reply = AskLine("ping\r\n", timeout);
  if (!reply.ok() && reply.error().kind == ErrorKind::kConnection) {
    return Failure(
        ErrorKind::kConnection,
        reply.error().message +
            (tls_ != nullptr ? " (does it want a client's certificate?)" : " (does it want TLS?)"));
  }
  MEMLINK_CLIENT_TRY(reply);
  // Not on just any refusal: a port that wants TLS must not get the password in the clear.
  if (reply.value() == "CLIENT_ERROR unauthenticated") {
    if (!options_.has_login) {
      return Failure(ErrorKind::kAuthentication, "the server wants a user and a password");
    }
    const std::string login = options_.user + " " + options_.password;
    reply = AskLine(fmt::format("set login 0 -1 {}\r\n{}\r\n", login.size(), login), timeout);
    MEMLINK_CLIENT_TRY(reply);
    if (reply.value() != "STORED") {
      return Failure(ErrorKind::kAuthentication,
                     fmt::format("the login as {} is refused: {}", Quote(options_.user),
                                 Quote(reply.value())));
    }
    reply = AskLine("ping\r\n", timeout);
    MEMLINK_CLIENT_TRY(reply);
  }
  const std::string& line = reply.value();
  has_lists_ = line != "ERROR";
  if (!has_lists_ || line == "200" || line.starts_with("200 ") || line.starts_with("300 ") ||
      line.starts_with("400 ")) {
    return {};
  }
  const bool turned_away = line.starts_with("ERROR ") || line.starts_with("SERVER_ERROR ") ||
                           line.starts_with("CLIENT_ERROR ");
  return Failure(turned_away ? ErrorKind::kConnection : ErrorKind::kProtocol,
                 "the server answers a ping with " + Quote(line));
}

Result<std::string> Node::AskLine(std::string_view request, std::chrono::milliseconds timeout) {
  const Deadline deadline = After(timeout);
  std::string input;
  while (true) {
    if (!request.empty()) {
      // If it fails, the server may have said why, and else the read fails too.
      const Result<size_t> sent = stream_->Send(request);
      request.remove_prefix(sent.ok() ? sent.value() : request.size());
      if (sent.ok() && sent.value() > 0) continue;
    }
    char chunk[512];
    const Result<size_t> received = stream_->Receive(chunk);
    MEMLINK_CLIENT_TRY(received);
    input.append(chunk, received.value());
    const Result<std::optional<std::string_view>> first = FirstLine(input);
    MEMLINK_CLIENT_TRY(first);
    if (const std::optional<std::string_view>& line = first.value()) {
      if (line->size() + 2 == input.size()) return std::string(*line);
      return Failure(ErrorKind::kProtocol, "the server's greeting makes no sense: " + Quote(input));
    }
    if (received.value() == 0 && !stream_->Wait(deadline)) return NoReply(timeout);
  }
}

// One batch on its way. It reads while it writes, so neither side ever waits for the other.
class Exchange {
 public:
  explicit Exchange(const Batch& batch)
      : node_(*batch.node),
        calls_(batch.calls),
        connect_limit_(batch.connect_limit),
        reply_limit_(batch.reply_limit) {}
  Exchange(const Exchange&) = delete;
  Exchange& operator=(const Exchange&) = delete;
  // If an allocation failed midway, replies are still to come, which the next batch must not get.
  ~Exchange() {
    if (!done()) node_.stream_.reset();
  }

  bool done() const { return answered_ == calls_.size(); }
  Deadline deadline() const { return deadline_; }
  pollfd TakeEvents() { return {node_.stream_->fd(), node_.stream_->TakeEvents(), 0}; }

  // Connects, and makes ready to send the calls that have no answer yet.
  void Begin() {
    calls_.erase(calls_.begin(), calls_.begin() + std::exchange(answered_, 0));
    started_ = gathered_ = gathered_bytes_ = output_sent_ = sent_bytes_ = started_bytes_ = 0;
    output_.clear();
    input_.clear();
    can_send_ = true;
    reader_ = ReplyReader(node_.options_.max_reply_bytes);
    if (const Result<> connected = node_.Connect(connect_limit_); !connected.ok()) {
      return GiveUp(connected.error());
    }
    std::erase_if(calls_, [&](Call* call) {
      if (node_.has_lists_ || !call->spec->needs_lists()) return false;
      call->Fail(Located(Failure(ErrorKind::kProtocol, "the server has no list commands")));
      return true;
    });
  }

  // Goes on until it is done or has to wait.
  void Advance() {
    while (!done()) {
      if (started_ == 0) RenewDeadline();
      node_.stream_->TakeEvents();
      const bool sent = SendSome();
      const Result<bool> received = ReceiveSome();
      if (done()) break;
      if (!received.ok()) {
        Recover(received.error());
      } else if (!sent && !received.value()) {
        if (MillisecondsUntil(deadline_) > 0) return;
        GiveUp(NoReply(Patience()));
      }
    }
  }

 private:
  std::chrono::milliseconds Patience() const {
    const Call& call = *calls_[answered_];
    const auto timeout =
        call.spec->takes_long ? node_.options_.slow_timeout : node_.options_.timeout;
    // The timeout may be the largest number there is.
    return std::min({timeout, reply_limit_, std::chrono::milliseconds::max() - call.wait}) +
           call.wait;
  }
  void RenewDeadline() { deadline_ = After(Patience()); }

  Error Located(Error error) const {
    error.message = fmt::format("{}: {}", Escape(node_.endpoint_.ToString()), error.message);
    return error;
  }

  // Refills the output from the requests, so that a large batch is not held twice.
  void Gather() {
    output_.clear();
    output_sent_ = 0;
    while (gathered_ < calls_.size() && output_.size() < kChunkBytes) {
      const std::string& request = calls_[gathered_]->request;
      const size_t size = std::min(request.size() - gathered_bytes_, kChunkBytes);
      output_.append(request, gathered_bytes_, size);
      gathered_bytes_ += size;
      if (gathered_bytes_ < request.size()) continue;
      ++gathered_;
      gathered_bytes_ = 0;
    }
  }

  bool SendSome() {
    if (output_sent_ == output_.size()) Gather();
    if (!can_send_ || output_.empty()) return false;
    const std::string_view offer = std::string_view(output_).substr(output_sent_);
    const Result<size_t> sent = node_.stream_->Send(offer);
    // After a failure, replies may still wait to be read. The read then fails too.
    can_send_ = sent.ok();
    const size_t size = sent.ok() ? sent.value() : 0;
    // TLS may have sent more than it has owned up to.
    const size_t reach = sent_bytes_ + (node_.stream_->encrypted() ? offer.size() : size);
    while (started_bytes_ < reach) started_bytes_ += calls_[started_++]->request.size();
    sent_bytes_ += size;
    output_sent_ += size;
    return size > 0;
  }

  Result<bool> ReceiveSome() {
    char chunk[kChunkBytes / 4];
    const Result<size_t> received = node_.stream_->Receive(chunk);
    MEMLINK_CLIENT_TRY(received);
    if (received.value() == 0) return false;
    node_.silent_at.reset();
    input_.append(chunk, received.value());
    size_t used = 0;
    while (used < input_.size()) {
      if (answered_ == started_) {
        if (done()) break;
        return Failure(ErrorKind::kProtocol, "the server sent a reply that nothing asked for");
      }
      Call& call = *calls_[answered_];
      const Result<size_t> size = reader_.Read(std::string_view(input_).substr(used), call);
      MEMLINK_CLIENT_TRY(size);
      if (size.value() == 0) break;
      used += size.value();
      ++answered_;
      // Such a server goes on to read the data as commands, and answers those too.
      if (call.has_data && (call.line == "ERROR" || call.line.starts_with("CLIENT_ERROR"))) {
        GiveUp(Failure(ErrorKind::kProtocol, "the server could not read an earlier request"));
        return true;
      }
    }
    input_.erase(0, used);
    if (used > 0 && !done()) RenewDeadline();
    // A server may refuse a request before it has all of it.
    const bool all_sent = gathered_ == calls_.size() && output_sent_ == output_.size();
    if (done() && (!input_.empty() || !all_sent)) node_.stream_.reset();
    return true;
  }

  bool IsInDoubt(size_t index) const {
    return index < started_ && calls_[index]->spec->effect == Effect::kWrite;
  }

  // Tries once more on a new connection, unless that could repeat a write or overtake one.
  void Recover(const Error& cause) {
    bool may_retry = cause.kind == ErrorKind::kConnection && !std::exchange(retried_, true);
    for (size_t i = answered_; i < started_; ++i) may_retry = may_retry && !IsInDoubt(i);
    if (!may_retry) return GiveUp(cause);
    node_.stream_.reset();
    Begin();
  }

  void GiveUp(const Error& cause) {
    node_.stream_.reset();
    if (cause.kind == ErrorKind::kTimeout) node_.silent_at = std::chrono::steady_clock::now();
    const Error plain = Located(cause);
    const Error doubt = Failure(ErrorKind::kUnknownOutcome,
                                plain.message + "; the write may or may not have taken effect");
    for (; !done(); ++answered_) calls_[answered_]->Fail(IsInDoubt(answered_) ? doubt : plain);
  }

  Node& node_;
  std::vector<Call*> calls_;
  const std::chrono::milliseconds connect_limit_;
  const std::chrono::milliseconds reply_limit_;
  ReplyReader reader_{0};
  Deadline deadline_;
  bool retried_ = false;
  bool can_send_ = true;

  // answered_ <= started_. The server cannot have seen a byte of the calls from started_ on.
  size_t answered_ = 0;
  size_t started_ = 0;
  size_t started_bytes_ = 0;
  size_t sent_bytes_ = 0;
  // The next call to go into the output, and how much of it has.
  size_t gathered_ = 0;
  size_t gathered_bytes_ = 0;
  std::string output_;
  size_t output_sent_ = 0;
  std::string input_;
};

void RunBatches(const std::vector<Batch>& batches) {
  std::list<Exchange> running;
  for (const Batch& batch : batches) running.emplace_back(batch).Begin();
  std::vector<pollfd> watched;
  while (true) {
    watched.clear();
    Deadline deadline = Deadline::max();
    for (Exchange& exchange : running) {
      exchange.Advance();
      if (exchange.done()) continue;
      watched.push_back(exchange.TakeEvents());
      deadline = std::min(deadline, exchange.deadline());
    }
    if (watched.empty()) return;
    poll(watched.data(), watched.size(), MillisecondsUntil(deadline));
  }
}

}  // namespace memlink::client
