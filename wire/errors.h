// The table of the errors that a client can get.
#pragma once

#include <cstdint>
#include <string_view>

#include "include/memlink/status.h"

namespace memlink {

struct ErrorSpec {
  Code code;
  // 300: the request is at fault. 400: it may work if tried again. 500: the server is at fault.
  int status;
  std::string_view word;
  int detail;  // Tells the errors of one status apart in the binary protocol.
  std::string_view default_message = "unexpected failure";

  constexpr uint16_t binary_status() const { return status / 100 << 8 | detail; }
};

inline constexpr ErrorSpec kErrors[] = {
    {Code::kBadArgument, 300, "BAD_ARGUMENT", 1},
    {Code::kTooLarge, 300, "TOO_LARGE", 2, "an item is over this server's item_size_max"},
    {Code::kNoList, 300, "NO_LIST", 3},
    {Code::kNoValue, 300, "NO_VALUE", 4},
    {Code::kExists, 300, "EXISTS", 5},
    {Code::kReadOnly, 300, "READ_ONLY", 6,
     "this server is a slave; write to its master, which the role command names"},
    {Code::kDenied, 300, "DENIED", 7},
    {Code::kFull, 300, "FULL", 8},
    {Code::kOutOfRange, 300, "OUT_OF_RANGE", 9},
    {Code::kNoMatch, 300, "NO_MATCH", 10},
    {Code::kCrossBucket, 300, "CROSS_BUCKET", 11},
    {Code::kNoMemory, 400, "NO_MEMORY", 1, "the server is out of memory; free some and try again"},
    {Code::kDisk, 400, "DISK", 2},
    {Code::kLoading, 400, "LOADING", 3, "this slave is loading its master's dump; try again"},
    {Code::kBusy, 400, "BUSY", 4},
    {Code::kNoReplicas, 400, "NO_REPLICAS", 5},
    {Code::kNoLease, 400, "NO_LEASE", 6, "this server has no lease as a master; try again"},
    {Code::kMoved, 400, "MOVED", 7},
    {Code::kInternal, 500, "INTERNAL", 1},
    {Code::kUnconfirmed, 500, "UNCONFIRMED", 2},
};

constexpr bool HasRowForEachError() {
  int next = static_cast<int>(Code::kOk) + 1;
  for (const ErrorSpec& error : kErrors) {
    if (static_cast<int>(error.code) != next++) return false;
  }
  return next == static_cast<int>(kFirstSignal);
}
static_assert(HasRowForEachError(), "the rows must follow the order of Code");

// A signal is not meant for clients. One that gets this far shows as INTERNAL.
constexpr const ErrorSpec& ErrorOf(Code code) {
  if (code == Code::kOk || code >= kFirstSignal) code = Code::kInternal;
  return kErrors[static_cast<size_t>(code) - 1];
}

// A status's message, also for one that was made without.
inline std::string_view Explain(const Status& status) {
  return !status.message().empty() ? status.message() : ErrorOf(status.code()).default_message;
}

}  // namespace memlink
