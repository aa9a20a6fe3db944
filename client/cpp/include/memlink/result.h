// What a command of MemLink's client gives: a value, or the error that stopped it.
#pragma once

#include <optional>
#include <stdexcept>
#include <string>
#include <utility>

#define MEMLINK_EXPORT __attribute__((visibility("default")))

namespace memlink::client {

// Later releases may add kinds.
enum class ErrorKind {
  kRequest,         // The request is at fault: status 300, from the server or before sending.
  kTryAgain,        // Status 400.
  kServer,          // Status 500.
  kConnection,      // The server cannot be reached, or the connection failed.
  kTimeout,         // No connection or reply in time.
  kUnknownOutcome,  // A write was sent, and no answer to it came.
  kAuthentication,  // The login is missing or refused, or the server's certificate is not trusted.
  kProtocol,        // The reply makes no sense, or is over the limit.
  kPlaceLost,       // So much changed that a Pager or a KeyPager cannot tell where to go on.
};

struct Error {
  ErrorKind kind;
  // The protocol's code, such as "NO_LIST", for the first three kinds. Otherwise empty.
  std::string code;
  // Names the cause, in printable ASCII.
  std::string message;

  // For a write: whether it may have taken effect all the same. If not, nothing changed.
  bool in_doubt() const { return kind == ErrorKind::kUnknownOutcome || kind == ErrorKind::kServer; }
  std::string ToString() const { return code.empty() ? message : code + ": " + message; }
};

// Thrown only by Result::value().
class MEMLINK_EXPORT Exception : public std::runtime_error {
 public:
  explicit Exception(Error error)
      : std::runtime_error(error.ToString()), error_(std::move(error)) {}
  const Error& error() const { return error_; }

 private:
  Error error_;
};

template <typename T = void>
class Result;

template <>
class [[nodiscard]] Result<void> {
 public:
  Result() = default;
  Result(Error error) : error_(std::move(error)) {}  // NOLINT(google-explicit-constructor)

  bool ok() const { return !error_; }
  // Only if not ok().
  const Error& error() const { return error_.value(); }  // NOLINT(bugprone-unchecked-optional-*)
  // Throws Exception if not ok().
  void value() const {
    if (error_) throw Exception(*error_);
  }

 private:
  std::optional<Error> error_;
};

template <typename T>
class [[nodiscard]] Result {
 public:
  Result(T value) : value_(std::move(value)) {}       // NOLINT(google-explicit-constructor)
  Result(Error error) : status_(std::move(error)) {}  // NOLINT(google-explicit-constructor)

  bool ok() const { return status_.ok(); }
  // Only if not ok().
  const Error& error() const { return status_.error(); }
  // Throws Exception if not ok().
  T& value() & { return status_.value(), *value_; }             // NOLINT(bugprone-unchecked-*)
  const T& value() const& { return status_.value(), *value_; }  // NOLINT(bugprone-unchecked-*)
  T value() && { return status_.value(), std::move(*value_); }  // NOLINT(bugprone-unchecked-*)

 private:
  Result<> status_;
  std::optional<T> value_;
};

}  // namespace memlink::client
