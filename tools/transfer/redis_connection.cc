// A connection to one Redis server.
//
// hiredis's own connections are not used, as its TLS is a library that not every system has, and as
// they hold each reply whole. Its reader calls the functions in NewReader for each part of a reply.
#include "tools/transfer/redis_connection.h"

#include <fmt/format.h>
#include <hiredis/hiredis.h>

#include <algorithm>
#include <new>

#include "base/text.h"
#include "client/cpp/call.h"

namespace memlink::transfer {

using client::ErrorKind;

client::Result<> RedisConnection::Open(const RedisServer& server) {
  name_ = "Redis at " + Escape(server.endpoint.ToString());
  timeout_ = server.access.timeout;
  client::Result<TlsContext> tls = client::LoadTlsContext(server.access);
  MEMLINK_CLIENT_TRY(tls);
  tls_ = std::move(tls).value();
  const client::Result<> opened = stream_.Open(server.endpoint, server.access, tls_.get());
  if (!opened.ok()) return Fail(opened.error().kind, opened.error().message);
  NewReader();
  MEMLINK_CLIENT_TRY(Greet(server));
  if (server.database == 0) return {};
  const client::Result<RedisReply> selected = Ask({"SELECT", fmt::to_string(server.database)});
  MEMLINK_CLIENT_TRY(selected);
  if (selected.value().type != RedisReply::kText) return Unexpected("SELECT", selected.value());
  return {};
}

// The ping comes first, so that only a Redis is told the password.
client::Result<> RedisConnection::Greet(const RedisServer& server) {
  const client::Result<RedisReply> ping = Ask({"PING"});
  if (!ping.ok()) {
    client::Error error = ping.error();
    if (error.kind != ErrorKind::kAuthentication)
      error.message += tls_ ? "; is it a Redis?" : "; is it a Redis, and does it need rediss://?";
    return error;
  }
  const client::Options::Data& login = server.access;
  const bool is_admitted = ping.value().text == "PONG" || ping.value().IsError("NOPERM");
  if (!is_admitted && !ping.value().IsError("NOAUTH")) return Unexpected("PING", ping.value());
  if (login.password.empty() && login.user.empty()) {
    if (is_admitted) return {};
    return Fail(ErrorKind::kAuthentication,
                "it needs a password; give --redis-password-file, or set REDISCLI_AUTH");
  }
  // A Redis without a password refuses AUTH.
  if (is_admitted && login.user.empty()) return {};
  const client::Result<RedisReply> auth = login.user.empty()
                                              ? Ask({"AUTH", login.password})
                                              : Ask({"AUTH", login.user, login.password});
  MEMLINK_CLIENT_TRY(auth);
  if (auth.value().type == RedisReply::kText) return {};
  // Not in the server's words, which may repeat the password.
  return Fail(ErrorKind::kAuthentication, "it refuses the user or the password");
}

void RedisConnection::NewReader() {
  // Null, which stops the reader, if arrays are nested deeper than in any reply that is asked for.
  static constexpr auto kTake = [](const redisReadTask* task, RedisReply part) -> void* {
    auto* self = static_cast<RedisConnection*>(task->privdata);
    int depth = 0;
    for (const redisReadTask* outer = task->parent; outer != nullptr; outer = outer->parent)
      ++depth;
    if (depth == 0) {
      self->reply_ = std::move(part);
    } else if (part.type == RedisReply::kText) {
      self->strings_.push_back(std::move(part.text));
    }
    return depth <= 5 ? self : nullptr;
  };
  // The type of an array's size, and the members' order, differ between releases of hiredis.
  static redisReplyObjectFunctions functions = [] {
    redisReplyObjectFunctions made = {};
    made.createString = [](const redisReadTask* task, char* bytes, size_t size) {
      const bool is_error = task->type == REDIS_REPLY_ERROR;
      return kTake(task, {is_error ? RedisReply::kError : RedisReply::kText, {bytes, size}});
    };
    made.createArray = [](const redisReadTask* task, auto /*size*/) {
      return kTake(task, {RedisReply::kArray, {}});
    };
    made.createInteger = [](const redisReadTask* task, auto number) {
      return kTake(task, {RedisReply::kInteger, {}, number});
    };
    made.createNil = [](const redisReadTask* task) { return kTake(task, {}); };
    return made;
  }();
  reader_ = {redisReaderCreateWithFunctions(&functions), redisReaderFree};
  if (!reader_) throw std::bad_alloc();
  reader_->privdata = this;
}

void RedisConnection::Send(std::initializer_list<std::string_view> words) {
  std::vector<const char*> starts;
  std::vector<size_t> sizes;
  for (const std::string_view word : words) {
    starts.push_back(word.data());
    sizes.push_back(word.size());
  }
  char* command = nullptr;
  const auto size =
      redisFormatCommandArgv(&command, static_cast<int>(words.size()), starts.data(), sizes.data());
  if (size < 0) throw std::bad_alloc();
  const std::unique_ptr<char, void (*)(char*)> owner(command, redisFreeCommand);
  unsent_.append(command, size);
}

client::Result<RedisReply> RedisConnection::Read(Visit visit) {
  MEMLINK_CLIENT_TRY(Flush());
  while (true) {
    void* whole = nullptr;
    if (redisReaderGetReply(reader_.get(), &whole) != REDIS_OK) {
      return Fail(ErrorKind::kProtocol, "the reply is not in Redis's protocol");
    }
    for (const std::string& string : strings_) visit(string);
    strings_.clear();
    if (whole != nullptr) return std::exchange(reply_, {});
    const bool is_long = reader_->len - reader_->pos > kMaxStringBytes + 64;
    MEMLINK_CLIENT_TRY(is_long ? CutLongString() : Receive());
  }
}

// Redis goes on reading while its replies wait, so sending everything first cannot deadlock.
client::Result<> RedisConnection::Flush() {
  for (std::string_view rest = unsent_; !rest.empty();) {
    const client::Result<size_t> sent = stream_.Send(rest);
    if (!sent.ok()) return Fail(sent.error().kind, sent.error().message);
    if (sent.value() == 0) MEMLINK_CLIENT_TRY(Wait());
    rest.remove_prefix(sent.value());
  }
  unsent_.clear();
  return {};
}

client::Result<> RedisConnection::Receive() {
  char chunk[64 << 10];
  const client::Result<size_t> received = stream_.Receive(chunk);
  if (!received.ok()) return Fail(received.error().kind, received.error().message);
  if (received.value() == 0) return Wait();
  const size_t skipped = std::min<uint64_t>(bytes_to_skip_, received.value());
  bytes_to_skip_ -= skipped;
  Feed({chunk + skipped, received.value() - skipped});
  return {};
}

// While it waits for the rest of a string, the reader holds the string's size, a line end and the
// bytes so far. This puts a whole, shorter string in their place.
client::Result<> RedisConnection::CutLongString() {
  const std::string_view held(reader_->buf + reader_->pos, reader_->len - reader_->pos);
  const std::string_view digits = held.substr(0, std::min<size_t>(held.find('\r'), 20));
  const std::optional<uint64_t> size = ParseInteger(digits);
  if (size < kMaxStringBytes)
    return Fail(ErrorKind::kProtocol, "a line of the reply is over 1 MiB");
  bytes_to_skip_ = digits.size() + size.value_or(0) + 4 - held.size();
  const std::string cut =
      fmt::format("{}\r\n{}\r\n", kMaxStringBytes, held.substr(digits.size() + 2, kMaxStringBytes));
  reader_->pos = reader_->len;
  Feed(cut);
  return {};
}

client::Result<> RedisConnection::Wait() {
  if (stream_.Wait(client::After(timeout_))) return {};
  return Fail(ErrorKind::kTimeout, fmt::format("no reply within {} ms", timeout_.count()));
}

void RedisConnection::Feed(std::string_view bytes) {
  if (redisReaderFeed(reader_.get(), bytes.data(), bytes.size()) != REDIS_OK)
    throw std::bad_alloc();
}

client::Error RedisConnection::Unexpected(std::string_view command, const RedisReply& reply) const {
  if (reply.type != RedisReply::kError)
    return Fail(ErrorKind::kProtocol, fmt::format("the reply to {} makes no sense", command));
  const auto is_one_of = [&](std::initializer_list<std::string_view> codes) {
    return std::ranges::any_of(codes, [&](std::string_view code) { return reply.IsError(code); });
  };
  ErrorKind kind = ErrorKind::kRequest;
  if (is_one_of({"NOAUTH", "NOPERM", "DENIED"})) kind = ErrorKind::kAuthentication;
  if (is_one_of({"LOADING", "BUSY", "MASTERDOWN", "CLUSTERDOWN", "TRYAGAIN", "MOVED", "ASK"}))
    kind = ErrorKind::kTryAgain;
  constexpr size_t kShownBytes = 300;
  return Fail(kind,
              fmt::format("it refuses {}: {}", command, Escape(reply.text.substr(0, kShownBytes))));
}

client::Error RedisConnection::Fail(ErrorKind kind, std::string_view cause) const {
  return client::Failure(kind, fmt::format("{}: {}", name_, cause));
}

}  // namespace memlink::transfer
