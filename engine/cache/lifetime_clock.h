// The clock by which items and lists expire.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <functional>

namespace memlink {

// Moves a time by some seconds. 0 stands for never, and stays.
inline uint32_t ShiftTime(uint32_t time, int64_t seconds) {
  return time == 0 ? 0 : std::clamp<int64_t>(time + seconds, 1, UINT32_MAX);
}

// Counts seconds like the Unix time, and starts at it, but takes no part in the system clock's
// steps. Its *offset* is how far it is ahead of the system clock: after a step forward by an hour,
// -3600. Memory, the log and dumps hold times of this clock. Clients give and see Unix times.
// Thread-safe.
class LifetimeClock {
 public:
  // Stands in for the machine's clocks, in tests and tools. The offset is then always 0.
  using Fake = std::function<uint32_t()>;

  explicit LifetimeClock(Fake fake = nullptr);

  uint32_t Now() const { return NowMilliseconds() / 1000; }
  int64_t NowMilliseconds() const;
  // By the system clock itself, which the time fields of lists go by.
  uint64_t UnixMilliseconds() const;
  int64_t offset() const;
  // From a client's `exptime` to a time of this clock, or 0 for never.
  uint32_t ExpiryOf(int64_t exptime, uint32_t now) const;
  uint32_t ToUnixTime(uint32_t time) const { return ShiftTime(time, -offset()); }

  // Both stop at the ends of the range that stored times have.
  void SetOffset(int64_t seconds);
  void Advance(int64_t seconds);

 private:
  // Sets `zero_` to so many seconds after `zero`.
  void MoveZero(int64_t zero, int64_t seconds);

  const Fake fake_;
  std::atomic<int64_t> zero_;  // What it showed at the monotonic clock's 0, in nanoseconds.
};

}  // namespace memlink
