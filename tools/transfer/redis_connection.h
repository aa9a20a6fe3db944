// A connection to one Redis server: hiredis writes and parses the protocol, and the client
// library's stream carries it.
#pragma once

#include <initializer_list>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "base/function_ref.h"
#include "tools/transfer/redis_url.h"

struct redisReader;

namespace memlink::transfer {

// A reply without the contents of its arrays.
struct RedisReply {
  enum Type : uint8_t { kText, kInteger, kArray, kNil, kError };

  Type type = kNil;
  std::string text;
  int64_t integer = 0;

  // Whether it is an error with this first word.
  bool IsError(std::string_view code) const { return type == kError && text.starts_with(code); }
};

// For one thread. After an error it is of no further use. Errors name the server.
class RedisConnection {
 public:
  // A longer string is cut to this size as it arrives, so no reply takes more memory.
  static constexpr size_t kMaxStringBytes = 1 << 20;

  using Visit = FunctionRef<void(std::string_view)>;

  // Also logs in and selects the database.
  client::Result<> Open(const RedisServer& server);

  // Queues a command. The next Read sends it.
  void Send(std::initializer_list<std::string_view> words);
  // The oldest command's reply. `visit` gets each string within its arrays, as that arrives.
  client::Result<RedisReply> Read(Visit visit = [](std::string_view) {});
  client::Result<RedisReply> Ask(std::initializer_list<std::string_view> words) {
    Send(words);
    return Read();
  }

  // For a reply to `command` that is an error, or is not of the expected type.
  client::Error Unexpected(std::string_view command, const RedisReply& reply) const;
  client::Error Fail(client::ErrorKind kind, std::string_view cause) const;

 private:
  client::Result<> Greet(const RedisServer& server);
  client::Result<> Flush();
  client::Result<> Receive();
  client::Result<> CutLongString();
  client::Result<> Wait();
  void Feed(std::string_view bytes);
  void NewReader();

  std::string name_;
  std::chrono::milliseconds timeout_ = {};
  TlsContext tls_;
  client::Stream stream_;
  std::string unsent_;
  std::unique_ptr<redisReader, void (*)(redisReader*)> reader_{nullptr, nullptr};
  // What the reader has parsed of the current reply and Read has not passed on.
  RedisReply reply_;
  std::vector<std::string> strings_;
  uint64_t bytes_to_skip_ = 0;  // The rest of a string that was cut.
};

}  // namespace memlink::transfer
