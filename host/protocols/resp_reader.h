// Finds the requests in a connection's input, in Redis's wire protocol.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "host/connections/connection.h"

namespace memlink::host {

// A request stays in the input until Drop, so its words are not copied.
class RespReader {
 public:
  // A request of more bytes than `max_bytes` gets the error `too_large`, and is skipped.
  RespReader(Connection& connection, size_t max_bytes, std::string_view too_large)
      : connection_(connection), max_bytes_(max_bytes), too_large_(too_large) {}

  // Nothing if a whole request is there. Otherwise it has dealt with the input as far as it can,
  // and returns the protocol's step.
  std::optional<Protocol::Step> Read();
  // Until more input is read. There is at least one word.
  std::span<const abi::Token> words() const { return words_; }
  bool is_followed() const { return connection_.input().size() > request_bytes_; }
  void Drop();

 private:
  std::optional<Protocol::Step> ReadWords(std::string_view rest, uint64_t count);
  void ReleaseWords();
  Protocol::Step Skip();
  Protocol::Step RefuseMalformed();

  Connection& connection_;
  const size_t max_bytes_;
  const std::string_view too_large_;
  std::vector<abi::Token> words_;
  // Of a request that has come in part, so that its start is not read again with each further part.
  size_t request_bytes_ = 0;
  uint64_t missing_words_ = 0;
  uint64_t skipped_words_ = 0;  // Those that have yet to come of a request that was too large.
};

}  // namespace memlink::host
