// One server: its connection, the login, and sending calls while their replies come in.
#pragma once

#include "client/cpp/reply.h"
#include "client/cpp/stream.h"

namespace memlink::client {

class Node {
 public:
  // `options` and `tls` must outlive it.
  Node(Endpoint endpoint, const Options::Data& options, SSL_CTX* tls)
      : endpoint_(std::move(endpoint)), options_(options), tls_(tls) {}

  const Endpoint& endpoint() const { return endpoint_; }
  // False until a greeting has shown that it has the list commands.
  bool has_lists() const { return has_lists_; }

  // Until when reads avoid this server, as a slave that has failed.
  Deadline avoid_until{};  // NOLINT(*-member-init)
  // When it last let a wait run out, unless it has answered since.
  std::optional<Deadline> silent_at;

  // The next call connects again.
  void Close() { stream_.reset(); }

 private:
  friend class Exchange;

  // Opens a connection, unless there is one that still works.
  Result<> Connect(std::chrono::milliseconds limit);
  bool IsUsable();
  Result<> Greet(std::chrono::milliseconds timeout);
  Result<std::string> AskLine(std::string_view request, std::chrono::milliseconds timeout);

  const Endpoint endpoint_;
  const Options::Data& options_;
  SSL_CTX* const tls_;
  std::unique_ptr<Stream> stream_;
  pid_t opener_ = 0;
  bool has_lists_ = false;
};

inline constexpr std::chrono::milliseconds kNoLimit = std::chrono::milliseconds::max();

struct Batch {
  Node* node;
  std::vector<Call*> calls;
  // These can shorten the options' time-outs.
  std::chrono::milliseconds connect_limit = kNoLimit;
  std::chrono::milliseconds reply_limit = kNoLimit;
};

// Settles every call. The batches, each for another node, run side by side.
void RunBatches(const std::vector<Batch>& batches);

}  // namespace memlink::client
