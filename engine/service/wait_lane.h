// The thread that serves the requests with `wait=`, and watches their clients.
#pragma once

#include <atomic>
#include <functional>
#include <thread>

#include "base/waker.h"
#include "engine/cluster/gate.h"
#include "engine/service/finisher.h"
#include "engine/store/database.h"

namespace memlink {

// One thread for all waiting clients. It sleeps until a list changes, a job falls due, a wait is
// over or a client hangs up. Thread-safe.
class WaitLane {
 public:
  // Both run on the lane's thread, hold no lock, and must not throw.
  struct Steps {
    // Runs the command, and returns whether it is to go on waiting.
    std::function<bool(Request&)> attempt;
    // Takes over a request that is set aside in Waiters. Returns whether it is finished.
    std::function<bool(Request&)> conclude;
  };

  // Starts the thread. All of these must outlive it. `gate` and `host` may be null.
  WaitLane(Database& database, const Gate* gate, abi::Server* host, const Finisher& finisher,
           Steps steps);
  WaitLane(const WaitLane&) = delete;
  WaitLane& operator=(const WaitLane&) = delete;
  ~WaitLane() { Stop(); }

  // Returns whether the request is finished, as it is if it cannot wait.
  bool Add(Request& request) noexcept;
  // From now on, every wait ends with BUSY.
  void EndWaits() noexcept;
  // Waits for the thread. Requests that still wait are never served.
  void Stop();

 private:
  // What can end a wait without any write: the role, the cluster's table and lease, and the
  // rights.
  using Conditions = std::tuple<Role, uint64_t, bool, uint64_t>;

  void Run();
  // Sleeps up to that long, and lets the clients go that have hung up.
  void WatchClients(std::chrono::milliseconds sleep);
  void Serve(Request& request);
  // Ends a wait without another attempt. With an ok status, the reply is empty.
  void Dismiss(Request& request, const Status& status);
  void SetAside(Request& request);
  Conditions ReadConditions() const;
  int SocketOf(const Request& request) const;

  Database& database_;
  Waiters& waiters_;
  const Gate* const gate_;
  abi::Server* const host_;
  const Finisher& finisher_;
  const Steps steps_;
  const Status stopping_{Code::kBusy, "the server is stopping"};
  const Waker waker_;
  const UniqueFd epoll_;
  std::atomic<bool> ends_waits_ = false;
  std::atomic<bool> is_stopped_ = false;
  std::thread thread_;
};

}  // namespace memlink
