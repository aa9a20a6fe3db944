// The clock by which items and lists expire.
#include "engine/cache/lifetime_clock.h"

#include <ctime>

#include "include/memlink/item_service.h"

namespace memlink {
namespace {

constexpr int64_t kNanosecondsPerSecond = 1'000'000'000;
// A negative lifetime is stored as the time 1, which must be past.
constexpr int64_t kMinClockTime = 2;
// Leaves a year, so that adding a lifetime does not overflow.
constexpr int64_t kMaxClockTime = UINT32_MAX - 365 * 24 * 60 * 60;

// The coarse clocks are a few milliseconds behind, and cost no system call on any machine.
int64_t ReadClock(clockid_t clock) {
  timespec time{};
  clock_gettime(clock, &time);
  return time.tv_sec * kNanosecondsPerSecond + time.tv_nsec;
}

// The system clock less the monotonic clock. NTP slews both alike, so only a step or a suspend
// changes this.
int64_t SystemZero() {
  for (;;) {
    const int64_t monotonic = ReadClock(CLOCK_MONOTONIC_COARSE);
    const int64_t system = ReadClock(CLOCK_REALTIME_COARSE);
    if (ReadClock(CLOCK_MONOTONIC_COARSE) == monotonic) return system - monotonic;
  }
}

}  // namespace

LifetimeClock::LifetimeClock(Fake fake) : fake_(std::move(fake)) { SetOffset(0); }

int64_t LifetimeClock::NowMilliseconds() const {
  if (fake_) return int64_t{fake_()} * 1000;
  return (zero_.load(std::memory_order_relaxed) + ReadClock(CLOCK_MONOTONIC_COARSE)) / 1'000'000;
}

uint64_t LifetimeClock::UnixMilliseconds() const {
  return fake_ ? NowMilliseconds() : std::max<int64_t>(ReadClock(CLOCK_REALTIME), 0) / 1'000'000;
}

int64_t LifetimeClock::offset() const {
  if (fake_) return 0;
  const int64_t ahead = zero_.load(std::memory_order_relaxed) - SystemZero();
  return (ahead + (ahead < 0 ? -1 : 1) * kNanosecondsPerSecond / 2) / kNanosecondsPerSecond;
}

uint32_t LifetimeClock::ExpiryOf(int64_t exptime, uint32_t now) const {
  const uint32_t expiry = memlink::ExpiryOf(exptime, now);
  const bool is_unix_time = exptime > 0 && expiry == exptime;
  return is_unix_time ? ShiftTime(expiry, offset()) : expiry;
}

void LifetimeClock::SetOffset(int64_t seconds) { MoveZero(SystemZero(), seconds); }

void LifetimeClock::Advance(int64_t seconds) { MoveZero(zero_, seconds); }

void LifetimeClock::MoveZero(int64_t zero, int64_t seconds) {
  const int64_t now = (zero + ReadClock(CLOCK_MONOTONIC_COARSE)) / kNanosecondsPerSecond;
  zero_ =
      zero + std::clamp(seconds, kMinClockTime - now, kMaxClockTime - now) * kNanosecondsPerSecond;
}

}  // namespace memlink
