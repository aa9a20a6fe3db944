// The start of a link, in which each side proves that it knows the secret without sending it.
#pragma once

#include <string>

#include "base/logger.h"
#include "engine/replication/wire.h"

namespace memlink::replication {

enum class Side { kMaster, kSlave };

// Reads `sync_secret_file`, and warns of a secret that is easy to guess or to read, or that seems
// to have quotes or a comment.
Status LoadSecret(const std::string& path, const Logger& logger, std::string& secret);

// The slave proves itself first, so a stranger gets nothing to try guesses on. For one thread.
class Handshake {
 public:
  // The slave's side sends its Hello at once. An empty secret is none. It must outlive this.
  Handshake(Side side, std::string_view secret, Wire& wire);

  // `binding` is what both ends of one TLS session share, so that a proof cannot be passed on.
  Status Take(const Message& message, std::string_view binding);
  bool done() const { return done_; }

 private:
  Status TakeHello(const Hello& hello);
  std::string ProofOf(Side side, std::string_view binding) const;

  const Side side_;
  const std::string_view secret_;
  Wire& wire_;
  std::string own_nonce_;
  std::string peer_nonce_;
  bool done_ = false;
};

}  // namespace memlink::replication
