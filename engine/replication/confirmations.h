// The writes whose replies wait for slaves.
#pragma once

#include <atomic>
#include <deque>
#include <span>

#include "base/mutex.h"
#include "engine/replication/messages.h"
#include "engine/store/database.h"
#include "include/memlink/service.h"

namespace memlink::replication {

inline constexpr std::string_view kDataReplaced =
    "this server has since taken another master's data";

// Fails those of the request's writes that end past `safe_line`, or all without one. Its outcome
// becomes "applied, but <lack>: <cause>". Returns how many writes that were.
size_t Unconfirm(Request& request, std::optional<uint64_t> safe_line, std::string_view lack,
                 std::string_view cause) noexcept;

// Thread-safe.
class Confirmations {
 public:
  // Of requests, each of which may stand for a batch of writes.
  static constexpr size_t kMaxWaiting = 65'536;

  // Holds the request until enough slaves have reached its lines. Returns how many requests now
  // wait, or 0 if there is no room.
  size_t Add(Request& request, Clock::time_point deadline) noexcept;
  // Finishes the requests that are confirmed, or never will be. `lines` has each slave's, highest
  // first. For one thread, which must hold no lock.
  void Settle(std::span<const uint64_t> lines, uint64_t epoch, bool has_lease,
              Clock::time_point now) noexcept;

  // Both count writes.
  size_t waiting() const { return waiting_; }
  uint64_t unconfirmed() const { return unconfirmed_; }

 private:
  struct Waiter {
    Request* request;
    Clock::time_point deadline;
    std::optional<uint64_t> confirmed_line;  // A slave that has gone since has still confirmed it.
  };

  std::atomic<size_t> waiting_ = 0;
  std::atomic<uint64_t> unconfirmed_ = 0;
  Mutex mutex_;
  std::deque<Waiter> waiters_ GUARDED_BY(mutex_);
};

}  // namespace memlink::replication
