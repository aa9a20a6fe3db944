// Starts the threads of a module, which lives in somebody else's process.
#pragma once

#include <pthread.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <csignal>
#include <cstdint>
#include <thread>

#include "common/on_exit.h"

namespace memlink {

// The thread takes none of the signals that are for the host's own threads, and a write to a closed
// socket only fails. `name` has at most 15 bytes.
template <typename Function>
std::thread StartThread(const char* name, Function function) {
  sigset_t signals;
  sigset_t before;
  sigemptyset(&signals);
  for (const int signal : {SIGTERM, SIGINT, SIGHUP, SIGPIPE}) sigaddset(&signals, signal);
  pthread_sigmask(SIG_BLOCK, &signals, &before);
  const OnExit restore([&] { pthread_sigmask(SIG_SETMASK, &before, nullptr); });
  std::thread thread(std::move(function));
  pthread_setname_np(thread.native_handle(), name);
  return thread;
}

// For a thread that computes for long. Since Linux 6.12, a thread that wakes on its core then need
// not wait for the end of its turn; before, it did not have to. Its share of the core is the same.
inline void GiveWayToWakingThreads() {
  // sched_attr, which the C library does not declare.
  struct {
    uint32_t size, policy;
    uint64_t flags;
    int32_t nice;
    uint32_t priority;
    uint64_t runtime_ns, deadline_ns, period_ns;
  } attributes{};
  if (syscall(SYS_sched_getattr, 0, &attributes, sizeof attributes, 0) != 0 ||
      attributes.policy != SCHED_OTHER) {
    return;
  }
  // A thread with a shorter turn may interrupt one with a longer, and the default is up to 3 ms.
  attributes.runtime_ns = 3'500'000;
  syscall(SYS_sched_setattr, 0, &attributes, 0);
}

}  // namespace memlink
