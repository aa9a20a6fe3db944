// The worker loop: claims a job, keeps its lease while the function runs, and settles it.
#include "client/cpp/include/memlink/worker.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <atomic>
#include <cmath>
#include <csignal>
#include <future>
#include <random>
#include <thread>

#include "base/text.h"
#include "client/cpp/call.h"

namespace memlink::client {
namespace {

using LeaseClock = std::chrono::steady_clock;

constexpr Worker::Span kPauseAfterError{200};
constexpr size_t kMaxDoubtfulTimes = 8;

std::atomic<bool> has_stop_signal = false;

// Whether the job is no longer ours.
bool IsLost(const Error& error) {
  return error.code == "NO_MATCH" || error.code == "NO_VALUE" || error.code == "NO_LIST";
}

// The queue may be made later, and a slave may be promoted.
bool IsHopeless(const Error& error) {
  if (error.kind == ErrorKind::kRequest)
    return error.code != "NO_LIST" && error.code != "READ_ONLY";
  return error.kind == ErrorKind::kAuthentication;
}

}  // namespace

// What names a claimed job among those with its value.
class Receipt {
 public:
  Receipt(const Job& job, Worker::Span lease) : lease_(lease) {
    const size_t colon = std::min(job.mask.find(':'), job.mask.size());
    first_end_ = ParseInteger(std::string_view(job.mask).substr(0, colon)).value_or(0);
    ends_ = {first_end_};
    other_slots_ = job.mask.substr(colon);
  }

  std::string condition() const { return fmt::format("{}{}", fmt::join(ends_, ","), other_slots_); }
  bool has_run_out() const { return LeaseClock::now() > renewed_ + lease_; }
  // A whole lease from now by the server's clock, whatever ours says.
  uint64_t NextEnd() const {
    return first_end_ + std::chrono::ceil<Worker::Span>(LeaseClock::now() - claimed_).count();
  }
  void Renew(uint64_t end) {
    ends_ = {end};
    renewed_ = claimed_ + Worker::Span(end - first_end_);
  }
  void AddDoubtful(uint64_t end) {
    if (ends_.size() > kMaxDoubtfulTimes) ends_.erase(ends_.begin() + 1);
    ends_.push_back(end);
  }

 private:
  const Worker::Span lease_;
  const LeaseClock::time_point claimed_ = LeaseClock::now();
  LeaseClock::time_point renewed_ = claimed_;
  uint64_t first_end_;
  std::vector<uint64_t> ends_;  // The job's due time is one of these. The first was confirmed.
  std::string other_slots_;
};

class __attribute__((visibility("hidden"))) Worker::Impl {
 public:
  Impl(Client client, std::vector<std::string> queues)
      : client_(std::move(client)), queues_(std::move(queues)) {}

  Result<> Run(const std::function<bool(const Job&)>& function) {
    if (queues_.empty()) return BadRequest("a worker needs at least one queue");
    if (wait <= Span() || first_backoff < Span() || most_backoff < first_backoff)
      return BadRequest(
          "the wait must be above 0, and the back-off must run from 0 or more upward");
    const std::vector<std::string> others(queues_.begin() + 1, queues_.end());
    while (!is_stopped && !has_stop_signal) {
      Result<Claimed> claimed = client_.Claim(queues_[0], 1, lease, wait, others);
      if (!claimed.ok()) {
        if (IsHopeless(claimed.error())) return claimed.error();
        report(claimed.error());
        std::this_thread::sleep_for(kPauseAfterError);
        continue;
      }
      for (Row& row : claimed.value().rows) {
        Splitter slots(row.mask, ':');
        slots.Next();
        const uint64_t deliveries = ParseInteger(slots.Next()).value_or(1);
        Work({claimed.value().key, std::move(row.value), row.mask, deliveries}, function);
      }
    }
    return {};
  }

  Span lease = std::chrono::seconds(30);
  Span first_backoff = std::chrono::seconds(1);
  Span most_backoff = std::chrono::minutes(10);
  Span wait = std::chrono::seconds(1);
  std::function<void(const Error&)> report = [](const Error&) {};
  std::atomic<bool> is_stopped = false;

 private:
  void Work(const Job& job, const std::function<bool(const Job&)>& function) {
    Receipt receipt(job, lease);
    std::promise<void> done;
    std::future<void> keeper = std::async(std::launch::async, [&, ended = done.get_future()] {
      while (ended.wait_for(std::max(lease / 3, Span(1))) != std::future_status::ready) {
        if (!Extend(job, receipt)) return;
      }
    });
    bool has_succeeded = false;
    std::optional<std::string> thrown;
    try {
      has_succeeded = function(job);
    } catch (const std::exception& exception) {
      thrown = Quote(exception.what());
    } catch (...) {
      done.set_value();
      throw;
    }
    done.set_value();
    keeper.get();
    if (thrown) report({ErrorKind::kRequest, "JOB_FAILED", "the function threw " + *thrown});
    Settle(job, receipt, has_succeeded);
  }

  // Returns whether the job may still be ours.
  bool Extend(const Job& job, Receipt& receipt) {
    const uint64_t end = receipt.NextEnd();
    const Result<> result =
        client_.Mask(job.queue, job.value, fmt::to_string(end), receipt.condition());
    if (result.ok()) {
      receipt.Renew(end);
      return true;
    }
    report(result.error());
    if (result.error().in_doubt()) receipt.AddDoubtful(end);
    return !IsLost(result.error());
  }

  // A write in doubt is not repeated, as that could hit another job with the same value and mask.
  void Settle(const Job& job, const Receipt& receipt, bool has_succeeded) {
    for (;; std::this_thread::sleep_for(kPauseAfterError)) {
      const Result<> result =
          has_succeeded ? client_.Remove(job.queue, job.value, receipt.condition())
                        : client_.Mask(job.queue, job.value, fmt::format("now+{}", BackoffMs(job)),
                                       receipt.condition());
      if (result.ok()) return;
      const Error& error = result.error();
      report(error);
      if (error.in_doubt() || IsLost(error) || IsHopeless(error) || receipt.has_run_out()) return;
    }
  }

  int64_t BackoffMs(const Job& job) {
    const double doubled = std::ldexp(static_cast<double>(first_backoff.count()),
                                      static_cast<int>(std::min<uint64_t>(job.deliveries, 64)) - 1);
    return std::llround(std::min(doubled, static_cast<double>(most_backoff.count())) *
                        std::uniform_real_distribution(0.75, 1.0)(random_));
  }

  Client client_;
  const std::vector<std::string> queues_;
  std::minstd_rand random_{std::random_device()()};
};

Worker::Worker(Client client, std::vector<std::string> queues)
    : impl_(std::make_unique<Impl>(std::move(client), std::move(queues))) {}
Worker::~Worker() = default;

Worker& Worker::Lease(Span lease) {
  impl_->lease = lease;
  return *this;
}

Worker& Worker::Backoff(Span first, Span most) {
  impl_->first_backoff = first;
  impl_->most_backoff = most;
  return *this;
}

Worker& Worker::Wait(Span wait) {
  impl_->wait = wait;
  return *this;
}

Worker& Worker::OnError(std::function<void(const Error&)> report) {
  if (report) impl_->report = std::move(report);
  return *this;
}

Result<> Worker::Run(const std::function<bool(const Job&)>& function) {
  return impl_->Run(function);
}

void Worker::Stop() { impl_->is_stopped = true; }

void Worker::StopOnSignals() {
  struct sigaction action = {};
  action.sa_handler = [](int) {
    has_stop_signal = true;
    for (const int number : {SIGINT, SIGTERM}) std::signal(number, SIG_DFL);
  };
  action.sa_flags = SA_RESTART;
  for (const int number : {SIGINT, SIGTERM}) sigaction(number, &action, nullptr);
}

}  // namespace memlink::client
