// The requests that wait for a list to have something for them, and when each is worth a try.
//
// A *line* holds the waiters that have one command for one key, oldest first. Only the first may
// take from that list, so a write wakes no other. A waiter with `or=` stands in several lines. An
// error can meet one waiter and spare those ahead of it, so whatever may bring one wakes them all.
//
// No change is missed. A new waiter is tried at once, and from then on each write brings the time
// of its list's lines forward, under the lock that a try takes too.
#pragma once

#include <array>
#include <atomic>
#include <chrono>
#include <functional>
#include <map>
#include <set>
#include <string>

#include "base/hash.h"
#include "base/mutex.h"
#include "engine/store/catalog.h"

namespace memlink {

// Thread-safe, and starts no thread. One thread, the *server*, calls Next and SetAside.
class Waiters {
 public:
  using Clock = std::chrono::steady_clock;
  static constexpr size_t kMaxWaiters = 65'536;

  static Clock::time_point DeadlineOf(const Request& request) {
    return request.wait_start + std::chrono::milliseconds(request.command.wait_ms);
  }

  // `alarm` ends the server's sleep. It must not block or throw.
  void SetAlarm(std::function<void()> alarm);

  // Returns false if there is no room. `prepare` is called before the server can see the request.
  // Throws std::bad_alloc.
  bool Add(Request& request, FunctionRef<void()> prepare);
  // Next no longer gives it, but it keeps its place in its lines until it is added again or
  // removed. So another thread can run it, and nobody overtakes it meanwhile.
  void SetAside(Request& request) noexcept;
  // Only for one that is set aside, or is not here. The next in each of its lines gets a try.
  void Remove(Request& request) noexcept;

  struct Turn {
    Request* request = nullptr;
    std::chrono::milliseconds sleep = {};  // Without a request: until there may be one.
  };
  // The waiter that is to be tried now: one whose deadline has come, or else the oldest that is
  // awake. When a line's time comes, it wakes its first, and rests until it is told otherwise.
  Turn Next(uint64_t now_ms) noexcept;

  // Quick, and true at least for each key that somebody waits for.
  bool MayWaitFor(std::string_view key) const { return size_ != 0 && filter_[SlotOf(key)] != 0; }
  // The caller holds the list's lock.
  void NoteChange(const Entry& entry) noexcept;
  // These wake all who wait for the key, and all who wait.
  void Wake(std::string_view key) noexcept;
  void WakeAll() noexcept;

  // Whether others stand in a line that this command would join.
  bool HasLineFor(const Command& command) const;
  // Whether an older waiter stands in the request's line for that key.
  bool IsBehind(Request& request, std::string_view key) const;
  size_t size() const { return size_; }
  size_t CountOf(std::string_view key) const;

 private:
  static constexpr uint64_t kNever = UINT64_MAX;
  static constexpr size_t kFilterSlots = 4096;

  using Timed = std::set<std::pair<Clock::time_point, Request*>>;
  struct Line {
    Timed waiters;                  // By PlaceOf.
    uint64_t next_try_ms = kNever;  // A Unix time.
  };
  using Name = std::pair<std::string_view, Op>;
  struct ByName {
    using is_transparent = void;  // NOLINT(readability-identifier-naming)
    bool operator()(Name a, Name b) const { return a < b; }
  };
  using Lines = std::map<std::pair<std::string, Op>, Line, ByName>;

  static size_t SlotOf(std::string_view key) { return KeyHash(key) % kFilterSlots; }
  static Timed::value_type PlaceOf(Request& request) { return {request.wait_start, &request}; }
  void Join(std::string_view key, Request& request) REQUIRES(mutex_);
  // Completes a Remove, or undoes a part of an Add.
  void Erase(Request& request) noexcept REQUIRES(mutex_);
  void BringForward(Name name, uint64_t time_ms) noexcept REQUIRES(mutex_);
  void Schedule(Line& line, uint64_t time_ms) noexcept REQUIRES(mutex_);
  // Ends the server's sleep if that would last beyond this time.
  void AlarmFor(uint64_t time_ms) noexcept REQUIRES(mutex_);

  // These two change under `mutex_`. The filter counts lines by a hash of their keys.
  std::atomic<size_t> size_ = 0;
  std::array<std::atomic<uint32_t>, kFilterSlots> filter_ = {};

  mutable Mutex mutex_;  // Taken after a list's lock.
  Lines lines_ GUARDED_BY(mutex_);
  // Each line is here all the time, so that a change of its time needs no memory.
  std::set<std::pair<uint64_t, Line*>> schedule_ GUARDED_BY(mutex_);
  Timed deadlines_ GUARDED_BY(mutex_);
  // Each waiter's place is in one of these, so that waking it needs no memory.
  Timed awake_ GUARDED_BY(mutex_);
  Timed asleep_ GUARDED_BY(mutex_);
  Timed aside_ GUARDED_BY(mutex_);  // These are not in `deadlines_`.
  // If the clock shows less, some queue is to be rewound, and the time of its line is void.
  uint64_t earliest_now_ms_ GUARDED_BY(mutex_) = 0;
  uint64_t sleep_end_ms_ GUARDED_BY(mutex_) = 0;  // 0 while the server is awake.
  std::function<void()> alarm_ GUARDED_BY(mutex_);
};

}  // namespace memlink
