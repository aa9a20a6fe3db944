// Waits that SIGINT and SIGTERM end.
#include "cluster/waiting.h"

#include <fmt/core.h>
#include <poll.h>

#include <algorithm>
#include <csignal>
#include <cstdio>
#include <utility>

namespace memlink::cluster {
namespace {

volatile sig_atomic_t interrupted = 0;

}  // namespace

void CatchInterrupts() {
  struct sigaction action {};
  action.sa_flags = SA_RESETHAND | SA_RESTART;
  action.sa_handler = [](int /*number*/) { interrupted = 1; };
  for (const int number : {SIGINT, SIGTERM}) sigaction(number, &action, nullptr);
}

Status CheckInterrupt() {
  return interrupted != 0 ? Status(Code::kDenied, "interrupted") : Status();
}

void Sleep(Clock::duration time) {
  if (interrupted == 0)
    poll(nullptr, 0, static_cast<int>(std::max<int64_t>(time / Milliseconds(1), 0)));
}

Status Persist(Milliseconds patience, FunctionRef<Status()> attempt) {
  const Clock::time_point start = Clock::now();
  std::string told;
  for (Milliseconds delay(10);; delay = std::min(2 * delay, Milliseconds(250))) {
    MEMLINK_TRY(CheckInterrupt());
    Status status = attempt();
    if (status.code() != Code::kBusy) return status;
    const Clock::duration spent = Clock::now() - start;
    if (spent >= patience) {
      return {Code::kBusy, fmt::format("gave up after {} s: {}", spent / std::chrono::seconds(1),
                                       status.message())};
    }
    if (spent >= std::chrono::seconds(1) &&
        std::exchange(told, status.message()) != status.message())
      Tell("waiting: " + told);
    Sleep(delay);
  }
}

void Tell(std::string_view line) {
  (void)std::fputs(fmt::format("memlink-cluster: {}\n", line).c_str(), stderr);
}

}  // namespace memlink::cluster
