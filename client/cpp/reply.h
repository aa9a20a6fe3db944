// Finds where a reply ends, and checks that it fits its request.
#pragma once

#include "client/cpp/call.h"

namespace memlink::client {

// Reads the replies of one connection as their bytes come in.
class ReplyReader {
 public:
  explicit ReplyReader(size_t max_reply_bytes) : max_reply_bytes_(max_reply_bytes) {}

  // `input` starts at the reply to `call`. If that is whole, settles the call and gives the reply's
  // size, and otherwise 0. After an error, nothing that follows can be trusted.
  Result<size_t> Read(std::string_view input, Call& call);

 private:
  Result<size_t> ReadSized(std::string_view input, size_t start, std::string_view size,
                           std::string_view trailer, Call& call) const;
  Result<size_t> ReadStats(std::string_view input, Call& call);
  Error TooLong() const;

  size_t max_reply_bytes_;
  // How much of a `stats` reply is known not to hold its end.
  size_t scanned_bytes_ = 0;
};

// The value of a `merge` of so many keys.
Result<MergedPage> MergedPageOf(const Call& call, size_t key_count);

// The first line of `input` without its end, or nothing if more must come.
Result<std::optional<std::string_view>> FirstLine(std::string_view input);

}  // namespace memlink::client
