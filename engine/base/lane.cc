// A bounded queue of deferred requests, with the threads that serve it.
#include "engine/base/lane.h"

#include "base/give_way.h"
#include "base/threads.h"

namespace memlink {

Lane::Lane(const char* name, int threads, size_t batch, Work work, Serve serve)
    : work_(work), serve_(std::move(serve)) {
  threads_.reserve(threads);
  try {
    for (int i = 0; i < threads; ++i) {
      std::vector<Request*> taken;
      taken.reserve(batch);
      threads_.push_back(
          StartThread(name, [this, taken = std::move(taken)]() mutable { Run(std::move(taken)); }));
    }
  } catch (...) {
    Stop();
    throw;
  }
}

bool Lane::Add(Request& request) noexcept {
  try {
    const LockGuard guard(mutex_);
    if (queue_.size() >= kMaxRequests) return false;
    queue_.push_back(&request);
    if (queue_.size() < wanted_) return true;
  } catch (const std::bad_alloc&) {
    return false;
  }
  wake_.notify_one();
  return true;
}

size_t Lane::size() {
  const LockGuard guard(mutex_);
  return queue_.size();
}

void Lane::Gather(size_t count, std::chrono::nanoseconds limit) {
  if (count <= 1) return;
  LockGuard guard(mutex_);
  wanted_ = count;
  wake_.wait_for(guard.native(), limit, [&] {
    mutex_.AssertHeld();
    return stopping_ || queue_.size() >= count;
  });
  wanted_ = 1;
}

void Lane::Nudge() {
  {
    const LockGuard guard(mutex_);
    nudged_ = true;
  }
  wake_.notify_one();
}

void Lane::Stop() {
  {
    const LockGuard guard(mutex_);
    stopping_ = true;
  }
  wake_.notify_all();
  for (std::thread& thread : threads_) thread.join();
  threads_.clear();
}

// `taken` has its room from the start, so that serving needs no memory.
void Lane::Run(std::vector<Request*> taken) {
  if (work_ == Work::kLong) BeginGivingWay();
  for (;; taken.clear()) {
    LockGuard guard(mutex_);
    wake_.wait_for(guard.native(), kTick, [&] {
      mutex_.AssertHeld();
      return stopping_ || nudged_ || !queue_.empty();
    });
    nudged_ = false;
    if (stopping_) return;
    for (; !queue_.empty() && taken.size() < taken.capacity(); queue_.pop_front()) {
      taken.push_back(queue_.front());
    }
    guard.unlock();
    serve_(taken);
  }
}

}  // namespace memlink
