// Finds the moments when the machine itself stood still.
#include "bench/pause_watch.h"

#include <sched.h>

#include <algorithm>

#include "bench/harness.h"

namespace memlink::bench {

PauseWatch::PauseWatch() {
  for (unsigned core = 0; core < std::thread::hardware_concurrency(); ++core) {
    threads_.emplace_back(&PauseWatch::Watch, this, core);
  }
}

void PauseWatch::Stop() {
  stopping_ = true;
  for (std::thread& thread : threads_) thread.join();
  threads_.clear();
  std::sort(pauses_.begin(), pauses_.end(), [](Span a, Span b) { return a.start < b.start; });
}

double PauseWatch::PausedSeconds(Span span) const {
  double seconds = 0;
  for (const Span pause : pauses_) {
    const double start = std::max(span.start, pause.start);
    const double end = std::min(span.end, pause.end);
    if (start >= end) continue;
    seconds += end - start;
    span.start = end;
  }
  return seconds;
}

void PauseWatch::Watch(int core) {
  constexpr double kTurnSeconds = 1e-3;
  cpu_set_t cores;
  CPU_ZERO(&cores);
  CPU_SET(core, &cores);
  const sched_param priority{1};
  if (sched_setaffinity(0, sizeof cores, &cores) != 0 ||
      sched_setscheduler(0, SCHED_FIFO, &priority) != 0)
    return;
  while (!stopping_) {
    const double due = Seconds() + kTurnSeconds;
    std::this_thread::sleep_for(std::chrono::duration<double>(kTurnSeconds));
    const double now = Seconds();
    if (now - due < kTurnSeconds) continue;
    const std::lock_guard guard(mutex_);
    pauses_.push_back({due, now});
  }
}

}  // namespace memlink::bench
