// The replication thread.
#include "engine/replication/replication_server.h"

#include <algorithm>

#include "base/guarded.h"
#include "base/text.h"
#include "base/threads.h"
#include "net/tcp_listener.h"
#include "wire/errors.h"

namespace memlink::replication {
namespace {

using std::chrono::milliseconds;
using State = FeedProgress::State;

constexpr Clock::duration kTick = milliseconds(50);
constexpr Clock::duration kDumpTick = milliseconds(5);
// Under steady writes the thread polls at this pace, which spares each writer a system call.
constexpr Clock::duration kMinBatchTime = milliseconds(1);
constexpr Clock::duration kMaxWaitAtStop = milliseconds(2000);
// Strangers must not be able to fill the log.
constexpr Clock::duration kComplaintInterval = milliseconds(1000);
constexpr int kAcceptsPerEvent = 16;

bool IsLoopback(const Address& address) {
  return address.host.starts_with("127.") || address.host == "::1";
}

uint64_t ProcessOf(const Peer& peer) {
  return peer.failure().ok() && peer.feed() != nullptr ? peer.feed()->progress().process : 0;
}

}  // namespace

Status ReplicationServer::Bind() {
  const Status bound =
      BindTcp({settings_.sync_host, static_cast<int>(settings_.sync_port)}, sockets_);
  if (!bound.ok())
    return {bound.code(), fmt::format("{}; see sync_host and sync_port", bound.message())};
  for (const UniqueFd& socket : sockets_) {
    if (!secret_.empty() || IsLoopback(LocalAddressOf(socket.get()))) continue;
    return BadArgument(fmt::format("sync_host {} is not loopback, so it needs sync_secret_file",
                                   Quote(settings_.sync_host)));
  }
  return {};
}

Status ReplicationServer::Start() {
  loop_ = NewLoop(EVENT_BASE_FLAG_PRECISE_TIMER);
  for (const UniqueFd& socket : sockets_) {
    const std::string name = LocalAddressOf(socket.get()).ToString();
    if (listen(socket.get(), SOMAXCONN) != 0) {
      return {Code::kInternal,
              fmt::format("cannot listen on sync_port {}: {}", name, ErrorText(errno))};
    }
    listening_.push_back(NewEvent<&ReplicationServer::OnConnection>(loop_.get(), socket.get(),
                                                                    EV_READ | EV_PERSIST, this));
    source_.logger.Info("slaves can connect to {}{}", name, settings_.sync_tls ? " with TLS" : "");
  }
  wake_event_ =
      NewEvent<&ReplicationServer::OnWake>(loop_.get(), waker_.fd(), EV_READ | EV_PERSIST, this);
  timer_ = NewEvent<&ReplicationServer::OnWake>(loop_.get(), -1, 0, this);
  if (event_add(wake_event_.get(), nullptr) != 0) return Status(Code::kNoMemory);
  lines_.reserve(kMaxSlaves);
  thread_ = StartThread("memlink-sync", [this] { Run(); });
  return {};
}

void ReplicationServer::Stop() {
  if (!thread_.joinable()) return;
  stopping_ = true;
  waker_.Wake();
  thread_.join();
  source_.database.binlog().WakeAfter({}, nullptr);
}

bool ReplicationServer::AwaitReplicas(Request& request) noexcept {
  // Its lines may since have given way to others.
  const bool is_master = source_.database.binlog().role() == Role::kMaster;
  const size_t waiting =
      is_master ? confirmations_.Add(request, Clock::now() + settings_.timeout()) : 0;
  // While others wait, the thread is about to turn anyway.
  if (waiting == 1) waker_.Wake();
  if (waiting != 0) return true;
  Unconfirm(request, std::nullopt, "not confirmed by enough slaves",
            is_master ? "too many writes are waiting for them" : "this server has become a slave");
  return false;
}

void ReplicationServer::Run() {
  for (Clock::time_point deadline = Clock::time_point::max();;) {
    Clock::duration wait = kTick;
    (void)Guarded([&] {
      wait = Turn();
      return Status();
    });
    if (stopping_) {
      deadline = std::min(deadline, Clock::now() + kMaxWaitAtStop);
      if (AreSlavesCaughtUp() || Clock::now() >= deadline) break;
    }
    const timeval time = ToTimeval(std::chrono::ceil<std::chrono::microseconds>(wait));
    event_add(timer_.get(), &time);
    event_base_loop(loop_.get(), EVLOOP_ONCE);
  }
  peers_.clear();
}

void ReplicationServer::OnWake(int fd, int /*what*/) {
  if (fd == waker_.fd()) waker_.Reset();
}

void ReplicationServer::OnConnection(int fd, int /*what*/) {
  for (int i = 0; i < kAcceptsPerEvent; ++i) {
    UniqueFd socket(accept4(fd, nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC));
    if (socket.valid()) {
      (void)Guarded([&] {
        Admit(std::move(socket));
        return Status();
      });
      continue;
    }
    if (errno == EAGAIN || errno == ECONNABORTED) return;
    // Without descriptors the listener stays readable, so this would spin.
    for (const Event& item : listening_) event_del(item.get());
    is_listening_ = false;
    next_listening_ = Clock::now() + kTick;
    return;
  }
}

void ReplicationServer::Admit(UniqueFd socket) {
  const auto is_stranger = [](const Peer& peer) { return peer.failure().ok() && !peer.feed(); };
  const uint64_t strangers = std::count_if(peers_.begin(), peers_.end(), is_stranger);
  if (strangers >= settings_.max_sync_peers) {
    std::find_if(peers_.begin(), peers_.end(), is_stranger)
        ->Refuse("too many connections are in their handshake");
  }
  // Now, or a burst of connections would take more descriptors than are reserved.
  LimitSlaves();
  DropFailed(Clock::now());
  SocketStream stream(std::move(socket));
  tls_.Accept(stream);
  peers_.emplace_back(loop_.get(), std::move(stream), secret_, source_, settings_);
}

Clock::duration ReplicationServer::Turn() {
  const Clock::time_point now = Clock::now();
  if (!is_listening_ && now >= next_listening_) {
    for (const Event& item : listening_) event_add(item.get(), nullptr);
    is_listening_ = true;
  }
  LimitSlaves();
  const LogTail tail = source_.database.binlog().tail();
  const bool batching =
      !stopping_ && confirmations_.waiting() == 0 && now < last_send_ + BatchTime();
  if (!batching && (tail.line != sent_tail_.line || tail.version != sent_tail_.version))
    last_send_ = now;
  if (!batching) sent_tail_ = tail;
  for (Peer& peer : peers_) peer.Serve(tail, now, batching);
  DropFailed(now);

  lines_.clear();
  uint64_t in_sync = 0;
  for (const Peer& peer : peers_) {
    if (ProcessOf(peer) == 0) continue;
    const FeedProgress& progress = peer.feed()->progress();
    if (progress.state != State::kStreaming || !source_.IsInSync(progress.process)) continue;
    ++in_sync;
    if (progress.round == source_.round) lines_.push_back(progress.line);
  }
  in_sync_count_ = in_sync;
  std::sort(lines_.rbegin(), lines_.rend());
  // A host that is stopping the engine has no workers left to tell.
  // The lease is looked at last, so the slaves had these lines before any successor was chosen.
  if (!stopping_) confirmations_.Settle(lines_, tail.epoch, source_.HasLease(), now);
  Publish(tail, now);
  return PlanWait(tail, now);
}

Clock::duration ReplicationServer::BatchTime() const {
  return std::max<Clock::duration>(kMinBatchTime, milliseconds(settings_.sync_interval_ms));
}

void ReplicationServer::LimitSlaves() {
  size_t count = 0;
  for (auto peer = peers_.begin(); peer != peers_.end(); ++peer) {
    if (peer->feed() == nullptr || !peer->failure().ok()) continue;
    const uint64_t process = ProcessOf(*peer);
    const auto is_same = [&](const Peer& other) { return ProcessOf(other) == process; };
    if (process != 0 && std::any_of(std::next(peer), peers_.end(), is_same)) {
      peer->Refuse("the slave has connected again");
    } else if (const uint64_t limit = settings_.max_sync_peers; ++count > limit) {
      peer->Refuse(fmt::format("the master has {} slaves, which is its limit{}", limit,
                               limit < kMaxSlaves ? "; raise its ulimit -n for more" : ""));
    }
  }
}

void ReplicationServer::DropFailed(Clock::time_point now) {
  peers_.remove_if([&](const Peer& peer) {
    if (peer.failure().ok()) return false;
    const bool is_slave = peer.feed() != nullptr;
    if (!is_slave) ++refused_peers_;
    // A slave that is turned away, or turns away, comes again and again.
    if (is_slave && peer.feed()->progress().needed_version != UINT64_MAX) {
      source_.logger.Warning("slave {} is gone: {}", peer.address(), Explain(peer.failure()));
    } else if (!is_slave && now >= next_complaint_) {
      next_complaint_ = now + kComplaintInterval;
      source_.logger.Warning("sync peer {} is refused: {}", peer.address(),
                             Explain(peer.failure()));
    }
    return true;
  });
}

void ReplicationServer::Publish(const LogTail& tail, Clock::time_point now) {
  size_t count = 0;
  for (const Peer& peer : peers_) {
    if (ProcessOf(peer) == 0) continue;
    if (count == slaves_.size()) slaves_.emplace_back();
    Roster::Slave& slave = slaves_[count++];
    slave.address = peer.address();
    slave.progress = peer.feed()->progress();
    slave.last_heard = peer.last_heard();
  }
  slaves_.resize(count);
  roster_.Publish(slaves_, tail, now);
  source_.database.KeepLogsFrom(roster_.NeededVersion());
}

Clock::duration ReplicationServer::PlanWait(const LogTail& tail, Clock::time_point now) {
  Clock::duration wait = kTick;
  bool wants_records = false;
  for (const Peer& peer : peers_) {
    if (peer.feed() == nullptr || peer.is_blocked()) continue;
    if (peer.feed()->IsBehind()) return {};
    const State state = peer.feed()->progress().state;
    if (state == State::kAwaitingDump) wait = kDumpTick;
    wants_records = wants_records || state == State::kStreaming;
  }
  if (!wants_records) return wait;
  const Clock::time_point next_send =
      last_send_ + (confirmations_.waiting() == 0 ? BatchTime() : kMinBatchTime);
  if (now < next_send) return std::min(wait, next_send - now);
  return source_.database.binlog().WakeAfter(tail, &waker_) ? wait : Clock::duration();
}

bool ReplicationServer::AreSlavesCaughtUp() const {
  const uint64_t line = source_.database.binlog().tail().line;
  return std::none_of(peers_.begin(), peers_.end(), [&](const Peer& peer) {
    return ProcessOf(peer) != 0 && peer.feed()->progress().state == State::kStreaming &&
           peer.feed()->progress().line < line;
  });
}

}  // namespace memlink::replication
