// A change to the key-value items, in the form in which it is logged. It states the result, so it
// means the same on any clock.
#pragma once

#include <cstdint>
#include <string_view>

namespace memlink {

// Whose write it is. Neither limits nor the clock apply to one that a log has already.
enum class Source {
  kClient,
  kMaster,
  kOwnLog,
  kMove,  // On a bucket that is coming or has left. Limits apply, but not the clock.
};

// Whether this server is the first to log it.
inline bool IsNew(Source source) { return source == Source::kClient || source == Source::kMove; }

struct ItemRecord {
  // The numbers are part of the log format.
  enum class Kind : uint8_t { kPut = 64, kAmend, kErase, kFlush };
  static constexpr uint8_t kStale = 1;
  static constexpr uint8_t kWon = 2;

  Kind kind = Kind::kPut;
  std::string_view key;
  std::string_view value;
  uint32_t flags = 0;
  uint32_t expires = 0;  // A Unix time or 0. Of kFlush: when a further flush is due.
  uint64_t cas = 0;      // Of kFlush: the items up to this one are gone.
  uint8_t marks = 0;
  uint64_t last_cas = 0;  // Of kFlush: the highest that has been given out.
};

}  // namespace memlink
