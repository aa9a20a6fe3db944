// One request, framed for sending, and later its reply or its error.
#pragma once

#include <span>

#include "client/cpp/include/memlink/commands.h"

namespace memlink::client {

// What a reply that is not an error looks like.
enum class ReplyShape : uint8_t {
  kDone,     // 200
  kNumber,   // 200 <n>
  kRows,     // 600, with rows
  kLines,    // 600, with lines
  kStats,    // STAT lines, then END
  kItem,     // At most one VALUE, then END
  kStored,   // STORED
  kOutcome,  // STORED, NOT_STORED, EXISTS, DELETED, TOUCHED, NOT_FOUND, HD or NF
  kCounter,  // A number, or NOT_FOUND
};

enum class Effect : uint8_t {
  kListRead,  // A slave can answer it.
  kHarmless,  // Can be repeated.
  kWrite,
};

struct CallSpec {
  std::string_view command;
  Effect effect;
  ReplyShape shape;
  bool takes_long = false;  // As long as the data is large.

  // Whether it belongs to the list protocol, which plain memcached lacks.
  bool needs_lists() const { return shape < ReplyShape::kStats; }
};

struct detail::Call {
  const CallSpec* spec = nullptr;  // Null only if it has failed.
  std::string request;
  size_t key_bytes = 0;   // 0 without a key.
  size_t key_offset = 0;  // In `request`. Of several keys, the first routes the call.
  bool has_data = false;
  std::chrono::milliseconds wait = {};  // Of `wait=`.
  std::vector<std::string> other_keys;  // Of `or=`.
  // Its keys may be on several shards by now, so a cluster's router does not repeat it. The router
  // sets `must_split` instead.
  bool spans_buckets = false;
  bool must_split = false;

  bool settled = false;
  std::optional<Error> error;
  std::string line;  // The reply's first line, without its end.
  std::string body;

  std::string_view key() const { return std::string_view(request).substr(key_offset, key_bytes); }
  void Fail(Error cause) {
    settled = true;
    error = std::move(cause);
  }
  // Forgets its outcome, so that it can be sent again.
  void Reopen() {
    settled = false;
    error.reset();
    body.clear();
  }
};
using detail::Call;

template <typename T>
Result<T> ValueOf(const Call& call) {
  return detail::Decode(call, static_cast<T*>(nullptr));
}

// Makes `delete` the meta command `md`, and leaves the others as they are. memcached's engine
// branch has one reply for a `delete` that is refused and for one that is unconfirmed. A cluster's
// client must repeat the first, and never the second.
void AdaptToCluster(Call& call);

// `words` follow the data's size, and the third is the cursor. There is at least one key, and all
// are valid.
std::shared_ptr<Call> MakeMergeCall(std::span<const std::string_view> keys,
                                    std::vector<std::string> words);

// Not empty, and without a space or a control byte.
bool IsPlainWord(std::string_view word);
Result<> CheckKey(std::string_view key);

inline Error BadRequest(std::string message) {
  return {ErrorKind::kRequest, "BAD_ARGUMENT", std::move(message)};
}
inline Error Failure(ErrorKind kind, std::string message) { return {kind, {}, std::move(message)}; }

}  // namespace memlink::client

// Returns the error of a Result, if it has one.
#define MEMLINK_CLIENT_TRY(expression)                                       \
  do {                                                                       \
    if (const auto& tried = (expression); !tried.ok()) return tried.error(); \
  } while (false)
