// One connection's list command, from its request line to its reply.
#include "protocol_ext/session.h"

#include <fmt/core.h>
#include <sys/socket.h>

#include "common/command_parser.h"
#include "common/guarded.h"
#include "common/text.h"

namespace memlink {
namespace {

// More than any command takes.
constexpr size_t kMaxWords = 16;
constexpr size_t kKeptBufferBytes = 4096;

}  // namespace

std::span<char> Session::Accept(const CommandSpec& spec, std::span<const abi::Token> tokens) {
  // A deferred request without data comes again from its start, and must not be applied twice.
  if (state_.load(std::memory_order_acquire) != State::kIdle) return {};
  spec_ = &spec;
  size_t line_bytes = 0;
  for (const abi::Token& token : tokens) line_bytes += token.length;
  line_.Clear(kKeptBufferBytes);
  char* out = line_.Room(line_bytes);
  std::array<std::string_view, kMaxWords> storage;
  for (size_t i = 0; i < std::min(tokens.size(), kMaxWords); ++i) {
    // The last word is kept in any case, as it may be `noreply`.
    const abi::Token& token = i + 1 == kMaxWords ? tokens.back() : tokens[i];
    storage[i] = {out, std::string_view(token.value, token.length).copy(out, token.length)};
    out += token.length;
  }
  Words words(storage.data(), std::min(tokens.size(), kMaxWords));
  noreply = TakeNoreply(spec, words);
  status = ParseCommand(spec, words, command);
  if (status.ok() && tokens.size() > kMaxWords) status = BadArgument("too many arguments");

  const std::optional<uint64_t> bytes = DataBytes(spec, words);
  if (!bytes) return {};
  if (*bytes > kMaxDataBytes) {
    // Reading that much would be unbounded, and what is not read would be taken for commands.
    must_close_ = true;
    status = {Code::kTooLarge,
              fmt::format("the data has {} bytes, but the limit is {}; closing the connection",
                          *bytes, kMaxDataBytes)};
    return {};
  }
  char* data = data_.Room(*bytes + 2);
  data_.Advance(*bytes + 2);
  return {data, data_.size()};
}

abi::Result Session::Execute(abi::TextRespond respond) noexcept {
  const State state = state_.load(std::memory_order_acquire);
  if (state == State::kDeferred) return abi::Result::kWouldBlock;
  if (state == State::kIdle) {
    if (status.ok() && spec_->has_data()) status = Guarded([&] { return CheckData(); });
    // Set first, as the engine may finish before its Execute has returned.
    state_.store(State::kDeferred, std::memory_order_relaxed);
    if (status.ok() && !service_.Execute(*this)) return abi::Result::kWouldBlock;
  }
  state_.store(State::kIdle, std::memory_order_relaxed);
  const abi::Result result = Answer(respond);
  reply_.Clear();
  data_.Clear(kKeptBufferBytes);
  return result;
}

void Session::OnFinished() {
  // Once the state changes, the worker may answer and drop the session.
  const auto notify = server_.cookie->notify_io_complete;
  const abi::Cookie connection = cookie;
  state_.store(State::kFinished, std::memory_order_release);
  notify(connection, abi::Result::kSuccess);
}

Status Session::CheckData() {
  command.data = data_.view().substr(0, data_.size() - 2);
  if (data_.view().ends_with("\r\n")) return {};
  return BadArgument(
      fmt::format("the {} bytes of data are not followed by \\r\\n; check the byte count",
                  command.data.size()));
}

abi::Result Session::Answer(abi::TextRespond respond) {
  if (noreply) {
    if (!status.ok()) service_.CountSilentFailure();
    return must_close_ ? abi::Result::kDisconnect : abi::Result::kSuccess;
  }
  const TextReply::Parts parts =
      reply_.Finish(status, command.set ? ReplyForm::kDone : spec_->reply, number);
  if (must_close_) return RespondAndClose(server_, cookie, respond, parts.head);
  abi::Result result = respond(cookie, static_cast<int>(parts.head.size()), parts.head.data());
  if (result == abi::Result::kSuccess && !parts.body.empty()) {
    result = respond(cookie, static_cast<int>(parts.body.size()), parts.body.data());
  }
  return result;
}

abi::Result RespondAndClose(abi::Server& server, abi::Cookie cookie, abi::TextRespond respond,
                            std::string_view reply) {
  if (abi::IsMemlinkd(server)) {
    respond(cookie, static_cast<int>(reply.size()), reply.data());
  } else {
    // The upstream host would drop the reply. It has sent all earlier ones, so the order holds.
    send(server.cookie->get_socket_fd(cookie), reply.data(), reply.size(),
         MSG_NOSIGNAL | MSG_DONTWAIT);
  }
  return abi::Result::kDisconnect;
}

}  // namespace memlink
