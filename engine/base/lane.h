// A bounded queue of deferred requests, with the threads that serve it.
#pragma once

#include <chrono>
#include <condition_variable>
#include <deque>
#include <functional>
#include <thread>
#include <vector>

#include "base/mutex.h"
#include "include/memlink/service.h"

namespace memlink {

class Lane {
 public:
  // A connection has one request here at most, and a few batches of held writes.
  static constexpr size_t kMaxRequests = 65'536;
  static constexpr auto kTick = std::chrono::milliseconds(50);

  using Requests = std::span<Request* const>;
  // Gets the requests that are waiting, up to `batch` of them, or none if a tick has passed. It
  // holds no lock, and must not throw.
  using Serve = std::function<void(Requests)>;

  // Whether its threads may compute for milliseconds on end, and so give way to others.
  enum class Work { kBrief, kLong };

  Lane(const char* name, int threads, size_t batch, Work work, Serve serve);
  Lane(const Lane&) = delete;
  Lane& operator=(const Lane&) = delete;
  ~Lane() { Stop(); }

  // Returns false if there is no room.
  bool Add(Request& request) noexcept;
  size_t size();
  // For a lane's only thread, between batches: lets so many requests gather, for at most `limit`.
  void Gather(size_t count, std::chrono::nanoseconds limit);
  // Makes the next tick come now.
  void Nudge();
  // Waits for the threads. Requests still queued are never served.
  void Stop();

 private:
  void Run(std::vector<Request*> taken);

  const Work work_;
  const Serve serve_;
  Mutex mutex_;
  std::condition_variable wake_;
  std::deque<Request*> queue_ GUARDED_BY(mutex_);
  size_t wanted_ GUARDED_BY(mutex_) = 1;  // Fewer requests wake no thread.
  bool nudged_ GUARDED_BY(mutex_) = false;
  bool stopping_ GUARDED_BY(mutex_) = false;
  std::vector<std::thread> threads_;
};

}  // namespace memlink
