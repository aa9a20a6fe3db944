// A thread with an event loop, and the connections it serves.
#include "host/connections/worker.h"

#include <fmt/format.h>
#include <pthread.h>

#include <system_error>

#include "base/guarded.h"
#include "host/process/host.h"

namespace memlink::host {
namespace {

void LogConnection(int fd, const char* what) noexcept {
  if (!IsLogged(abi::LogLevel::kDebug)) return;
  (void)Guarded([&] {
    Say(abi::LogLevel::kDebug, fmt::format("connection {} {}", fd, what));
    return Status();
  });
}

}  // namespace

Worker::Worker()
    : latencies_(TheHost().options.metrics_address ? &Latencies::New() : nullptr),
      wake_event_(NewEvent<&Worker::OnWake>(loop(), waker_.fd(), EV_READ | EV_PERSIST, this)) {
  if (event_add(wake_event_.get(), nullptr) != 0) {
    throw std::system_error(errno, std::generic_category(), "cannot set up a worker");
  }
}

Worker::~Worker() {
  Stop();
  if (thread_.joinable()) thread_.join();
  // Whoever resumed the last connection may still be inside Resume.
  const LockGuard guard(mutex_);
}

void Worker::Start() {
  thread_ = std::thread([this] { event_base_dispatch(loop()); });
  pthread_setname_np(thread_.native_handle(), "memlinkd-worker");
}

void Worker::Adopt(UniqueFd socket, bool tls) {
  const LockGuard guard(mutex_);
  arrivals_.push_back({std::move(socket), tls});
  Wake();
}

void Worker::Sweep() {
  const LockGuard guard(mutex_);
  sweep_asked_ = true;
  Wake();
}

void Worker::Resume(Connection& connection, abi::Result result) noexcept {
  const LockGuard guard(mutex_);
  connection.resume_result = result;
  WakeFor(connection);
}

void Worker::SetAndWake(std::atomic<bool>& flag, Connection& connection) noexcept {
  const LockGuard guard(mutex_);
  flag = true;
  WakeFor(connection);
}

void Worker::WakeFor(Connection& connection) {
  if (!std::exchange(connection.resume_queued, true))
    connection.next_resumed = std::exchange(resumed_, &connection);
  Wake();
}

void Worker::Stop() {
  const LockGuard guard(mutex_);
  stop_asked_ = true;
  Wake();
}

void Worker::Wake() {
  if (!std::exchange(woken_, true)) waker_.Wake();
}

void Worker::OnWake(int /*fd*/, int /*what*/) {
  waker_.Reset();
  LockGuard guard(mutex_);
  woken_ = false;
  std::vector<Arrival> arrivals = std::move(arrivals_);
  const bool sweep = std::exchange(sweep_asked_, false);
  const bool stop = stop_asked_;
  // Only those queued so far, or a few busy connections could keep all others from their turn.
  Connection* resumed = std::exchange(resumed_, nullptr);
  guard.unlock();

  for (Arrival& arrival : arrivals) Open(std::move(arrival));
  while (resumed != nullptr) {
    guard.lock();
    Connection& connection = *std::exchange(resumed, resumed->next_resumed);
    connection.resume_queued = false;
    const std::optional<abi::Result> result = std::exchange(connection.resume_result, std::nullopt);
    guard.unlock();
    connection.Resume(result);
  }
  if (sweep) {
    for (Connection* next = connections_; next != nullptr;)
      std::exchange(next, next->next)->CloseIfOverdue();
    KeepBufferLimit();
  }
  if (stop && !std::exchange(stopped_, true)) {
    for (Connection* next = connections_; next != nullptr;) std::exchange(next, next->next)->Stop();
    if (connections_ == nullptr) event_base_loopbreak(loop());
  }
}

void Worker::Open(Arrival arrival) {
  LogConnection(arrival.socket.get(), "opens");
  try {
    if (holders_.capacity() <= connection_count_) holders_.reserve(2 * connection_count_ + 16);
    (new Connection(*this, std::move(arrival.socket), arrival.tls))->Join(connections_);
    ++connection_count_;
  } catch (const std::bad_alloc&) {
    --OpenConnections();
  }
}

void Worker::Close(Connection& connection) {
  LogConnection(connection.fd(), "closes");
  {
    // A module may have notified without cause.
    const LockGuard guard(mutex_);
    for (Connection** link = &resumed_; connection.resume_queued && *link != nullptr;
         link = &(*link)->next_resumed) {
      if (*link != &connection) continue;
      *link = connection.next_resumed;
      break;
    }
  }
  connection.Leave(connections_);
  --connection_count_;
  --OpenConnections();
  delete &connection;
  if (stopped_ && connections_ == nullptr) event_base_loopbreak(loop());
}

}  // namespace memlink::host
