// The writes whose replies wait for slaves.
#include "engine/replication/confirmations.h"

#include <fmt/format.h>

#include "base/guarded.h"

namespace memlink::replication {

size_t Unconfirm(Request& request, std::optional<uint64_t> safe_line, std::string_view lack,
                 std::string_view cause) noexcept {
  request.status = Status(Code::kUnconfirmed);
  (void)Guarded([&] {
    request.status = {Code::kUnconfirmed,
                      fmt::format("{}{}: {}", request.confirmation.error_start, lack, cause)};
    return Status();
  });
  std::span<const uint64_t>& lines = request.confirmation.lines;
  const size_t safe = safe_line ? std::ranges::upper_bound(lines, *safe_line) - lines.begin() : 0;
  return std::exchange(lines, lines.first(safe)).size() - safe;
}

size_t Confirmations::Add(Request& request, Clock::time_point deadline) noexcept {
  const LockGuard guard(mutex_);
  if (waiters_.size() >= kMaxWaiting) return 0;
  const Status added = Guarded([&] {
    mutex_.AssertHeld();
    waiters_.push_back({&request, deadline, std::nullopt});
    waiting_ += request.confirmation.lines.size();
    return Status();
  });
  return added.ok() ? waiters_.size() : 0;
}

void Confirmations::Settle(std::span<const uint64_t> lines, uint64_t epoch, bool has_lease,
                           Clock::time_point now) noexcept {
  for (LockGuard guard(mutex_); !waiters_.empty(); guard.lock()) {
    Waiter& waiter = waiters_.front();
    Request& request = *waiter.request;
    const abi::WriteTerms& terms = request.confirmation.terms;
    if (has_lease && terms.epoch == epoch && terms.replicas <= lines.size())
      waiter.confirmed_line =
          std::max(waiter.confirmed_line.value_or(0), lines[terms.replicas - 1]);
    const std::optional<uint64_t> confirmed_line = waiter.confirmed_line;
    const bool confirmed = confirmed_line >= request.confirmation.lines.back();
    const bool replaced = terms.epoch < epoch;
    if (!confirmed && !replaced && has_lease && now < waiter.deadline) return;
    waiters_.pop_front();
    waiting_ -= request.confirmation.lines.size();
    guard.unlock();
    if (!confirmed) {
      unconfirmed_ += Unconfirm(request, confirmed_line, "not confirmed by enough slaves",
                                replaced    ? kDataReplaced
                                : has_lease ? "the timeout has passed; see stats sync"
                                            : "this server's lease has ended");
    }
    request.OnFinished();
  }
}

}  // namespace memlink::replication
