// A thread with an event loop, and the connections it serves.
#pragma once

#include <thread>
#include <vector>

#include "base/mutex.h"
#include "base/waker.h"
#include "host/connections/connection.h"
#include "host/metrics/latencies.h"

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
  void Adopt(UniqueFd socket, bool tls = false);
  // Has it apply the time-outs and the limit on buffers.
  void Sweep();
  void Resume(Connection& connection, abi::Result result) noexcept;
  // Gives the connection a turn. It is not deleted before this returns, even if it sees the flag.
  void SetAndWake(std::atomic<bool>& flag, Connection& connection) noexcept;
  void Stop();

  // These are for its own.
  event_base* loop() const { return loop_.get(); }
  Counters& counters() const { return counters_; }
  BufferPool& pool() const { return pool_; }
  Latencies* latencies() const { return latencies_; }  // Null without metrics.
  void Close(Connection& connection);
  // While too much is held, evicts the connections that have waited longest. It deletes none.
  void KeepBufferLimit() noexcept;

 private:
  struct Arrival {
    UniqueFd socket;
    bool tls;
  };

  void Wake() REQUIRES(mutex_);
  void WakeFor(Connection& connection) REQUIRES(mutex_);
  void OnWake(int fd, int what);
  void Open(Arrival arrival);

  Counters& counters_ = Counters::New();
  BufferPool& pool_ = BufferPool::New();
  Latencies* const latencies_;
  const Loop loop_ = NewLoop();
  const Waker waker_;
  const Event wake_event_;
  Connection* connections_ = nullptr;  // It owns them.
  size_t connection_count_ = 0;
  std::vector<Connection*> holders_;  // Has room for all, as it is needed when memory is short.
  bool stopped_ = false;

  Mutex mutex_;
  bool woken_ GUARDED_BY(mutex_) = false;
  std::vector<Arrival> arrivals_ GUARDED_BY(mutex_);
  Connection* resumed_ GUARDED_BY(mutex_) = nullptr;
  bool sweep_asked_ GUARDED_BY(mutex_) = false;
  bool stop_asked_ GUARDED_BY(mutex_) = false;

  std::thread thread_;
};

}  // namespace memlink::host
