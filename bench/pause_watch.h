// Finds the moments when the machine itself stood still, as a virtual one does when its host takes
// a core away, so that they are not laid to the server's account.
#pragma once

#include <atomic>
#include <mutex>
#include <thread>
#include <vector>

namespace memlink::bench {

// A real-time thread on each core sleeps in short turns. Nothing that the server does in user space
// can delay such a thread, so if it wakes late, the core was not running.
class PauseWatch {
 public:
  // By Seconds().
  struct Span {
    double start;
    double end;
  };

  PauseWatch();
  PauseWatch(const PauseWatch&) = delete;
  PauseWatch& operator=(const PauseWatch&) = delete;
  ~PauseWatch() { Stop(); }

  void Stop();
  // After Stop: how long some core was paused within `span`. Always 0 without the right to
  // real-time priority.
  double PausedSeconds(Span span) const;

 private:
  void Watch(int core);

  std::atomic<bool> stopping_ = false;
  std::mutex mutex_;
  std::vector<Span> pauses_;
  std::vector<std::thread> threads_;
};

}  // namespace memlink::bench
