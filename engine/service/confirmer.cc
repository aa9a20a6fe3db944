// Holds a write's reply until the write is safe.
#include "engine/service/confirmer.h"

#include "base/guarded.h"
#include "engine/store/list_commands.h"
#include "wire/errors.h"

namespace memlink {
namespace {

// A tick early, so that a sync starts within each second.
constexpr auto kSyncInterval = std::chrono::seconds(1) - Lane::kTick;
constexpr auto kMaxGatherTime = std::chrono::microseconds(500);
constexpr auto kRotationRetryDelay = std::chrono::milliseconds(500);

void NotOnDisk(Request& request, std::optional<uint64_t> synced_line, std::string_view cause) {
  replication::Unconfirm(request, synced_line, "not known to be on disk", cause);
}

// The writes whose replies a host holds, which wait as one. It deletes itself when it is finished.
class HeldBatch final : public Request {
 public:
  explicit HeldBatch(const abi::HeldWrites& writes) : writes_(writes) {
    confirmation.terms = writes.terms;
    confirmation.lines = {writes.lines, writes.count};
  }

  ReplySink& sink() override { return no_reply_; }
  void OnFinished() override {
    const std::string_view cause = status.ok() ? "" : Explain(status);
    writes_.finish(writes_.batch, confirmation.lines.size(), cause.data(), cause.size());
    delete this;
  }

 private:
  const abi::HeldWrites writes_;
  NoReply no_reply_;
};

}  // namespace

Confirmer::Confirmer(const Settings& settings, Binlog& binlog, Replication& replication,
                     const Gate* gate, const Finisher& finisher, abi::Server* host)
    : settings_(settings),
      binlog_(binlog),
      replication_(replication),
      gate_(gate),
      finisher_(finisher),
      holding_host_(host != nullptr && abi::IsMemlinkd(*host) ? host : nullptr),
      lane_("memlink-disk", 1, Lane::kMaxRequests, Lane::Work::kBrief,
            [this](Lane::Requests requests) { ServeDisk(requests); }) {}

bool Confirmer::Confirm(Request& request, ThreadKind thread_kind) noexcept {
  auto& confirmation = request.confirmation;
  confirmation.terms.on_disk =
      settings_.binlog_sync.load(std::memory_order_relaxed) == SyncMode::kAlways;
  confirmation.lines = {&confirmation.line, 1};
  // An EXISTS must not pass for a promise that the first attempt is safe.
  confirmation.error_start = request.status.ok() ? "applied, but " : "it exists here, but ";
  if (!confirmation.terms.on_disk && confirmation.terms.replicas == 0)
    return AwaitReplicas(request);
  const LogTail tail = binlog_.tail();
  confirmation.terms.epoch = tail.epoch;
  confirmation.line = tail.line;
  return (thread_kind == ThreadKind::kWorker && AskHostToHold(request)) || AwaitDisk(request);
}

void Confirmer::ConfirmHeld(const abi::HeldWrites& writes) noexcept {
  constexpr std::string_view kNoMemory = "the server has no memory to wait for it";
  auto* batch = new (std::nothrow) HeldBatch(writes);
  if (batch == nullptr) return writes.finish(writes.batch, 0, kNoMemory.data(), kNoMemory.size());
  if (AwaitDisk(*batch)) batch->OnFinished();
}

bool Confirmer::AskHostToHold(const Request& request) const {
  if (holding_host_ == nullptr || !request.held_as) return false;
  bool is_held = false;
  const abi::ReplyToHold reply = {request.confirmation.terms, request.confirmation.line,
                                  *request.held_as, request.confirmation.error_start, &is_held};
  holding_host_->callback->perform_callbacks(abi::Event::kReplyToHold, &reply, request.cookie);
  return is_held;
}

bool Confirmer::AwaitDisk(Request& request) {
  const abi::WriteTerms& terms = request.confirmation.terms;
  const std::optional<uint64_t> synced_line =
      terms.on_disk ? binlog_.SyncedLineIn(terms.epoch) : UINT64_MAX;
  if (synced_line < request.confirmation.lines.back()) {
    if (lane_.Add(request)) return false;
    NotOnDisk(request, synced_line, "too many writes are waiting for the disk");
  }
  return AwaitReplicas(request);
}

bool Confirmer::AwaitReplicas(Request& request) {
  if (request.confirmation.lines.empty()) return true;
  if (request.confirmation.terms.replicas != 0) return !replication_.AwaitReplicas(request);
  // The write, or its wait for the disk, may have outlasted the lease.
  if (gate_ != nullptr && !gate_->HasLease()) {
    replication::Unconfirm(request, std::nullopt, "not sure to be the successor's too",
                           "this server's lease has ended");
  }
  return true;
}

// All that wait share one sync, and those that come meanwhile share the next.
void Confirmer::ServeDisk(Lane::Requests requests) {
  const Clock::time_point now = Clock::now();
  if (!requests.empty() ||
      (settings_.binlog_sync != SyncMode::kNever && now - last_sync_ >= kSyncInterval)) {
    last_sync_ = now;
    const Status status = Guarded([&] { return binlog_.Sync(); });
    const size_t writers = requests.size() + lane_.size();
    for (Request* request : requests) {
      const std::optional<uint64_t> synced_line =
          binlog_.SyncedLineIn(request->confirmation.terms.epoch);
      if (synced_line < request->confirmation.lines.back())
        NotOnDisk(*request, synced_line,
                  synced_line ? Explain(status) : replication::kDataReplaced);
      if (AwaitReplicas(*request)) finisher_.Finish(*request);
    }
    // Writers that have just been answered tend to write again. If the next sync began at once,
    // they would split into ever smaller groups, whose syncs take the processors from the workers.
    lane_.Gather(writers * 2 / 3, kMaxGatherTime);
  }
  if (now >= next_rotation_ && binlog_.WantsRotation() &&
      !Guarded([&] { return binlog_.Rotate(); }).ok()) {
    next_rotation_ = now + kRotationRetryDelay;
  }
}

}  // namespace memlink
