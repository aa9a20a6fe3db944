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

  // Until when reads avoid this server, as a slave that has failed.
  Deadline avoid_until{};

 private:
  friend class Exchange;

  // Opens a connection, unless there is one that still works.
  Result<> Connect();
  bool IsUsable();
  Result<> Greet();
  Result<std::string> AskLine(std::string_view request);

  const Endpoint endpoint_;
  const Options::Data& options_;
  SSL_CTX* const tls_;
  std::unique_ptr<Stream> stream_;
  pid_t opener_ = 0;
  bool has_lists_ = false;
};

struct Batch {
  Node* node;
  std::vector<Call*> calls;
};

// Settles every call. The batches, each for another node, run side by side.
void RunBatches(const std::vector<Batch>& batches);

}  // namespace memlink::client
