// The main thread's loop.
#include "host/connections/acceptor.h"

#include <fmt/format.h>
#include <sys/socket.h>

#include <algorithm>
#include <csignal>

#include "base/guarded.h"
#include "host/process/host.h"
#include "wire/errors.h"

namespace memlink::host {
namespace {

constexpr timeval kTickTime = {0, 100'000};
constexpr int kAcceptsPerEvent = 64;

// These never end the process at once, not even while it loads or saves its data.
void MaskPatientSignals(int how) {
  sigset_t signals;
  sigemptyset(&signals);
  for (const int signal : {SIGHUP, SIGUSR1}) sigaddset(&signals, signal);
  pthread_sigmask(how, &signals, nullptr);
}

template <typename Load>
void Reload(const char* what, Load load) noexcept {
  const Status status = Guarded(load);
  (void)Guarded([&] {
    Say(abi::LogLevel::kWarning,
        status.ok() ? fmt::format("read the {} again", what)
                    : fmt::format("error: keeping the old {}: {}", what, Explain(status)));
    return Status();
  });
}

}  // namespace

void Acceptor::PrepareSignals() {
  (void)std::signal(SIGPIPE, SIG_IGN);
  MaskPatientSignals(SIG_BLOCK);
}

Acceptor::Acceptor(Listeners& listeners)
    : listeners_(listeners), workers_(TheHost().options.threads) {
  for (const int signal : {SIGTERM, SIGINT, SIGUSR1}) {
    other_events_.push_back(
        NewEvent<&Acceptor::OnSignal>(loop_.get(), signal, EV_SIGNAL | EV_PERSIST, this));
    event_add(other_events_.back().get(), nullptr);
  }
  other_events_.push_back(
      NewEvent<&Acceptor::OnHangUp>(loop_.get(), SIGHUP, EV_SIGNAL | EV_PERSIST, this));
  event_add(other_events_.back().get(), nullptr);
  other_events_.push_back(NewEvent<&Acceptor::OnTick>(loop_.get(), -1, EV_PERSIST, this));
  event_add(other_events_.back().get(), &kTickTime);
  for (const Listeners::Socket& socket : listeners.sockets()) {
    entries_.emplace_back(socket.fd.get(), SocketEntry::kListening);
    listening_.push_back(NewEvent<&Acceptor::OnConnection>(loop_.get(), socket.fd.get(),
                                                           EV_READ | EV_PERSIST, this));
  }
  for (Worker& worker : workers_) worker.Start();
}

void Acceptor::Run() {
  OnTick(-1, 0);
  MaskPatientSignals(SIG_UNBLOCK);
  event_base_dispatch(loop_.get());
  MaskPatientSignals(SIG_BLOCK);
  listening_.clear();
  entries_.clear();
  listeners_.Close();
  // SIGTERM or SIGINT now ends the process at once.
  other_events_.clear();
  Announce(abi::Event::kStopBegins, nullptr);
  for (Worker& worker : workers_) worker.Stop();
}

void Acceptor::OnConnection(int fd, int /*what*/) {
  const bool tls = std::ranges::any_of(listeners_.sockets(),
                                       [&](auto& one) { return one.fd.get() == fd && one.tls; });
  for (int i = 0; i < kAcceptsPerEvent; ++i) {
    UniqueFd socket(accept4(fd, nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC));
    if (socket.valid()) {
      Admit(std::move(socket), tls);
      continue;
    }
    // The listener stays readable, so without a pause this would spin.
    if (errno != EMFILE && errno != ENFILE && errno != ENOBUFS && errno != ENOMEM) return;
    for (const Event& item : listening_) event_del(item.get());
    if (IsAccepting().exchange(false)) counters_.Add(Counter::kListenPauses);
    return;
  }
}

void Acceptor::Admit(UniqueFd socket, bool tls) {
  if (OpenConnections() >= TheHost().options.max_connections) {
    constexpr std::string_view kRefusal = "ERROR Too many open connections\r\n";
    counters_.Add(Counter::kRejections);
    send(socket.get(), kRefusal.data(), kRefusal.size(), MSG_NOSIGNAL);
    return;
  }
  counters_.Add(Counter::kConnections);
  ++OpenConnections();
  try {
    workers_[next_worker_++ % workers_.size()].Adopt(std::move(socket), tls);
  } catch (const std::bad_alloc&) {
    --OpenConnections();
  }
}

void Acceptor::OnTick(int /*fd*/, int /*what*/) {
  Tick();
  // The workers have no timer for this, as one would cost them at every wait.
  const Options& options = TheHost().options;
  const bool has_timeouts =
      options.idle_timeout_s != 0 || options.needs_login() || options.tls.enabled;
  if ((has_timeouts && TheHost().now != last_sweep_) ||
      (options.buffer_limit_bytes != 0 &&
       BufferPool::AllHeldBytes() > options.buffer_limit_bytes)) {
    last_sweep_ = TheHost().now;
    for (Worker& worker : workers_) worker.Sweep();
  }
  if (IsAccepting().exchange(true)) return;
  for (const Event& item : listening_) event_add(item.get(), nullptr);
}

void Acceptor::OnHangUp(int /*signal*/, int /*what*/) {
  Host& host = TheHost();
  if (host.options.needs_login())
    Reload("passwords", [&] { return host.passwords.Load(host.options.password_file); });
  if (host.options.tls.enabled)
    Reload("certificates", [&] { return host.tls.Load(host.options.tls); });
  Announce(abi::Event::kHangUp, nullptr);
}

void Acceptor::OnSignal(int /*signal*/, int /*what*/) { event_base_loopbreak(loop_.get()); }

}  // namespace memlink::host
