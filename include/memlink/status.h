// The outcome of anything that is expected to fail now and then.
#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <utility>

namespace memlink {

enum class Code : uint8_t {
  kOk,

  // Errors, which a client can get. Each has a row in wire/errors.h.
  kBadArgument,
  kTooLarge,
  kNoList,
  kNoValue,
  kExists,
  kReadOnly,
  kDenied,
  kFull,
  kOutOfRange,
  kNoMatch,
  kCrossBucket,
  kNoMemory,
  kDisk,
  kLoading,
  kBusy,
  kNoReplicas,
  kNoLease,
  kMoved,  // The message is the bucket and its master's address, and nothing else.
  kInternal,
  kUnconfirmed,

  // Signals, which one part of the server gives to another. No client gets them.
  kDamaged,  // A data file is not as it was written.
  // After these three nothing has changed, and the engine runs the command again:
  kSlow,        // on a thread that may take its time
  kNeedsIndex,  // once the list has a value index
  kAgain,       // at once, because a dump began or the list was replaced meanwhile
};
inline constexpr Code kFirstSignal = Code::kDamaged;

class [[nodiscard]] Status {
 public:
  Status() = default;
  // Without a message, for where allocating one is too slow or cannot work.
  explicit Status(Code code) : code_(code) {}
  // `message` names the cause and the fix. A user's bytes go in through Quote.
  Status(Code code, std::string message)
      : code_(code), message_(std::make_shared<const std::string>(std::move(message))) {}

  bool ok() const { return code_ == Code::kOk; }
  Code code() const { return code_; }
  std::string_view message() const { return message_ ? *message_ : std::string_view(); }

 private:
  Code code_ = Code::kOk;
  std::shared_ptr<const std::string> message_;
};

}  // namespace memlink

#define MEMLINK_TRY(expression)                                            \
  do {                                                                     \
    if (::memlink::Status tried = (expression); !tried.ok()) return tried; \
  } while (false)
