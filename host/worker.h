// A thread with an event loop, and the connections it serves.
#pragma once

#include <mutex>
#include <thread>
#include <vector>

#include "common/waker.h"
#include "host/connection.h"

namespace memlink::host {

class Worker {
 public:
  // Throws if the system lacks the means.
  Worker();
  Worker(const Worker&) = delete;
  Worker& operator=(const Worker&) = delete;
  // Waits until the deferred requests are answered and all connections closed.
  ~Worker();

  // These are for any thread.
  void Start();
  // Takes over a socket that OpenConnections already counts. Throws std::bad_alloc.
  void Adopt(UniqueFd socket);
  void Resume(Connection& connection, abi::Result result) noexcept;
  void Stop();

  // These are for its own.
  event_base* loop() const { return loop_.get(); }
  Counters& counters() const { return counters_; }
  void Close(Connection& connection);

 private:
  void Wake();
  void OnWake(int fd, int what);
  void Open(UniqueFd socket);

  Counters& counters_ = Counters::New();
  const Loop loop_ = NewLoop();
  const Waker waker_;
  const Event wake_event_;
  Connection* connections_ = nullptr;  // It owns them.
  bool stopped_ = false;

  std::mutex mutex_;  // Guards the members below.
  bool woken_ = false;
  std::vector<UniqueFd> arrivals_;
  Connection* resumed_ = nullptr;
  bool stop_asked_ = false;

  std::thread thread_;
};

}  // namespace memlink::host
