// The thread that serves the requests with `wait=`.
//
// A host keeps the socket of a deferred request open, and does not watch it. So the lane does.
#include "engine/service/wait_lane.h"

#include <fmt/format.h>
#include <poll.h>
#include <sys/epoll.h>

#include "base/threads.h"

namespace memlink {

WaitLane::WaitLane(Database& database, const Gate* gate, abi::Server* host,
                   const Finisher& finisher, Steps steps)
    : database_(database),
      waiters_(database.store().waiters()),
      gate_(gate),
      host_(host),
      finisher_(finisher),
      steps_(std::move(steps)),
      epoll_(epoll_create1(EPOLL_CLOEXEC)) {
  epoll_event event{EPOLLIN, {nullptr}};
  if (!epoll_.valid() || epoll_ctl(epoll_.get(), EPOLL_CTL_ADD, waker_.fd(), &event) != 0)
    throw std::system_error(errno, std::generic_category(), "epoll");
  waiters_.SetAlarm([this] { waker_.Wake(); });
  thread_ = StartThread("memlink-wait", [this] { Run(); });
}

bool WaitLane::Add(Request& request) noexcept {
  bool is_added = false;
  Status status = Guarded([&] {
    is_added = waiters_.Add(request, [&] {
      if (host_ != nullptr && abi::IsMemlinkd(*host_))
        host_->callback->perform_callbacks(abi::Event::kClientWaits, nullptr, request.cookie);
      // If the system refuses, the client is only not watched.
      epoll_event event{EPOLLRDHUP, {&request}};
      epoll_ctl(epoll_.get(), EPOLL_CTL_ADD, SocketOf(request), &event);
    });
    if (is_added) return Status();
    return Status(Code::kBusy,
                  fmt::format("{} clients are waiting already; try again", Waiters::kMaxWaiters));
  });
  if (!is_added) request.status = std::move(status);
  return !is_added;
}

void WaitLane::EndWaits() noexcept {
  ends_waits_ = true;
  waiters_.WakeAll();
}

void WaitLane::Stop() {
  if (is_stopped_.exchange(true)) return;
  waker_.Wake();
  thread_.join();
  waiters_.SetAlarm(nullptr);
}

void WaitLane::Run() {
  Conditions conditions;
  Waiters::Clock::time_point next_look;
  while (!is_stopped_) {
    // Nobody tells of these changes. They are rare, so a look at each tick is enough.
    if (const auto now = Waiters::Clock::now(); now >= next_look) {
      next_look = now + Lane::kTick;
      if (const Conditions seen = ReadConditions(); std::exchange(conditions, seen) != seen)
        waiters_.WakeAll();
    }
    const Waiters::Turn turn = waiters_.Next(database_.clock().UnixMilliseconds());
    if (turn.request != nullptr) {
      Serve(*turn.request);
    } else {
      // A tick also lets Next see a step of the system clock.
      WatchClients(waiters_.size() != 0 ? std::min(turn.sleep, Lane::kTick) : turn.sleep);
    }
  }
}

void WaitLane::WatchClients(std::chrono::milliseconds sleep) {
  std::array<epoll_event, 64> events;
  const int count =
      epoll_wait(epoll_.get(), events.data(), events.size(), static_cast<int>(sleep.count()));
  for (int i = 0; i < count; ++i) {
    auto* request = static_cast<Request*>(events[i].data.ptr);
    request != nullptr ? Dismiss(*request, Status()) : waker_.Reset();
  }
}

void WaitLane::Serve(Request& request) {
  if (ends_waits_) return Dismiss(request, stopping_);
  // The lane may have been too busy to see it hang up.
  pollfd client{SocketOf(request), POLLRDHUP, 0};
  if (poll(&client, 1, 0) > 0) return Dismiss(request, Status());
  if (steps_.attempt(request)) return;
  SetAside(request);
  if (steps_.conclude(request)) finisher_.Finish(request);
}

void WaitLane::Dismiss(Request& request, const Status& status) {
  SetAside(request);
  waiters_.Remove(request);
  request.status = status;
  finisher_.Finish(request);
}

void WaitLane::SetAside(Request& request) {
  waiters_.SetAside(request);
  epoll_ctl(epoll_.get(), EPOLL_CTL_DEL, SocketOf(request), nullptr);
}

WaitLane::Conditions WaitLane::ReadConditions() const {
  return {database_.binlog().role(), gate_ != nullptr ? gate_->move_state().version : 0,
          gate_ != nullptr && gate_->MayWrite(), database_.store().namespaces().version()};
}

int WaitLane::SocketOf(const Request& request) const {
  return host_ != nullptr && request.cookie != nullptr
             ? host_->cookie->get_socket_fd(request.cookie)
             : -1;
}

}  // namespace memlink
