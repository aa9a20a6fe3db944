// Runs the extension's requests.
#include "engine/service/list_service.h"

#include <fmt/format.h>

#include "base/give_way.h"
#include "base/guarded.h"
#include "base/text.h"
#include "base/thread_number.h"
#include "wire/command_parser.h"

namespace memlink {
namespace {

Status CheckSameBucket(std::string_view key, std::string_view other) noexcept {
  if (BucketOf(key) == BucketOf(other)) return {};
  return Guarded([&] {
    return Status(
        Code::kCrossBucket,
        fmt::format("keys {} and {} are in different buckets; give both the same {{hash tag}}",
                    Quote(key), Quote(other)));
  });
}

}  // namespace

ListService::ListService(Settings& settings, const Logger& logger, Database& database,
                         Replication& replication, const PortGuard& ports, Steering* steering,
                         abi::Server* host, NamespaceLoader* loader)
    : database_(database),
      replication_(replication),
      ports_(ports),
      access_(settings.namespaces, host),
      gate_(steering != nullptr ? &steering->gate() : nullptr),
      folder_watch_(logger, database, replication),
      confirmer_(settings, database.binlog(), replication, gate_, finisher_, host),
      server_commands_(settings, logger, database, replication, steering, loader, confirmer_,
                       finisher_),
      slow_lane_([this](std::string_view key, Request* request) { ServeSlow(key, request); }),
      wait_lane_(database, gate_, host, finisher_,
                 {[this](Request& request) { return AttemptAgain(request); },
                  [this](Request& request) { return Conclude(request, ThreadKind::kBackground); }}),
      maintenance_lane_("memlink-tidy", 1, 0, Lane::Work::kLong,
                        [this](Lane::Requests /*none*/) { Maintain(); }),
      yield_lane_("memlink-yield", 1, 1, Lane::Work::kBrief, [this](Lane::Requests requests) {
        for (Request* request : requests) finisher_.Finish(*request);
      }) {
  database_.store().backlog().SetSchedule([this](auto key) { return slow_lane_.Poke(key); });
  if (Cache& items = database_.store().items().cache(); items.options().cold != nullptr) {
    item_lane_.emplace([this, &items](std::string_view key, Request* request) {
      request->status = items.Load(key);
      finisher_.Finish(*request);
    });
  }
}

ListService::~ListService() {
  finisher_.BeginStop();
  database_.store().Stop();
  replication_.Stop();
  database_.store().backlog().SetSchedule(nullptr);
  server_commands_.Stop();
  wait_lane_.Stop();
  slow_lane_.Stop();
  item_lane_.reset();
  yield_lane_.Stop();
  maintenance_lane_.Stop();
  confirmer_.Stop();
  folder_watch_.Finish();
}

uint64_t ListService::commands(Kind kind) const {
  uint64_t sum = 0;
  for (const CommandCounts& counts : commands_) sum += counts.by_kind[static_cast<size_t>(kind)];
  return sum;
}

void ListService::ResetStats() {
  silent_failures_ = slow_commands_ = 0;
  for (CommandCounts& counts : commands_) {
    for (std::atomic<uint64_t>& count : counts.by_kind) count = 0;
  }
}

bool ListService::Execute(Request& request) noexcept {
  const CommandSpec& spec = SpecOf(request.command.op);
  commands_[ThreadNumber() % commands_.size()].by_kind[static_cast<size_t>(spec.kind)].fetch_add(
      1, std::memory_order_relaxed);
  if (const AccessGuard::Verdict verdict = access_.Judge(request.command, request.cookie);
      !access_.Count(verdict)) {
    request.status = verdict.status;
    return true;
  }
  if (ChangesAnything(request.command) && !ports_.MayWrite(request.cookie)) {
    request.status = ports_.refusal();
    return true;
  }
  if (request.command.wait_ms != 0) {
    request.wait_start = Waiters::Clock::now();
    // The lane serves the older ones first, and may then have jobs left for this one.
    if (request.command.count != 0 && database_.store().waiters().HasLineFor(request.command))
      return wait_lane_.Add(request);
  }
  return spec.runs_on_server ? server_commands_.Execute(request)
                             : Run(request, ThreadKind::kWorker);
}

Status ListService::Admit(const Command& command) const {
  const CommandSpec& spec = SpecOf(command.op);
  // A scan shows only this shard's keys.
  if (spec.has(Arg::kCursor)) return Guarded([&] { return gate_->CheckTable(); });
  if (spec.has(CommandSpec::kChangesKeys))
    return Guarded([&] { return gate_->AdmitToShard(database_.store().Logs(command)); });
  if (spec.has_keys()) {
    return Guarded([&] {
      std::vector<std::string_view> keys;
      MEMLINK_TRY(ParseKeys(command, keys));
      for (const std::string_view key : keys) MEMLINK_TRY(gate_->Admit(key, Gate::Use::kRead));
      return Status();
    });
  }
  if (spec.kind == Kind::kAdmin || command.key.empty()) return {};
  if (!command.new_key.empty()) MEMLINK_TRY(CheckSameBucket(command.key, command.new_key));
  for (const std::string_view key : command.other_keys)
    MEMLINK_TRY(CheckSameBucket(command.key, key));
  return gate_->Admit(command.key,
                      spec.kind == Kind::kWrite ? Gate::Use::kWrite : Gate::Use::kRead);
}

bool ListService::Run(Request& request, ThreadKind thread_kind) {
  return Attempt(request, thread_kind) ? wait_lane_.Add(request) : Conclude(request, thread_kind);
}

bool ListService::Attempt(Request& request, ThreadKind thread_kind) {
  const Command& command = request.command;
  const CommandSpec& spec = SpecOf(command.op);
  if (gate_ != nullptr) {
    request.status = Admit(command);
    if (!request.status.ok()) return false;
  }
  if (database_.store().Logs(command)) {
    const uint64_t replicas = request.confirmation.terms.replicas = replication_.needed_replicas();
    if (replicas != 0) {
      request.status = Guarded([&] { return replication_.CheckReplicas(replicas); });
      if (!request.status.ok()) return false;
    }
  }
  request.status = command.other_keys.empty() && command.wait_ms == 0
                       ? ExecuteInStore(command, request, thread_kind)
                       : TakeFromFirstList(request, thread_kind);
  // A list may be missing only because its bucket has just left. A merge does not say so.
  if (gate_ != nullptr && (request.status.code() == Code::kNoList || spec.has_keys())) {
    if (Status admitted = Admit(command); !admitted.ok()) request.status = std::move(admitted);
  }
  return command.wait_ms != 0 && request.status.ok() && request.number == 0 && command.count != 0 &&
         Waiters::Clock::now() < Waiters::DeadlineOf(request);
}

bool ListService::AttemptAgain(Request& request) {
  request.status = access_.Judge(request.command, request.cookie).status;
  return request.status.ok() && Attempt(request, ThreadKind::kWorker);
}

Status ListService::TakeFromFirstList(Request& request, ThreadKind thread_kind) {
  return Guarded([&] {
    Command single = request.command;
    single.other_keys.clear();
    bool has_list = false;
    for (size_t i = 0; i < KeyCountOf(request.command); ++i) {
      single.key = KeyAt(request.command, i);
      // Out of its turn a waiter takes nothing, but it still gets its errors.
      const bool is_behind =
          single.wait_ms != 0 && database_.store().waiters().IsBehind(request, single.key);
      single.count = is_behind ? 0 : request.command.count;
      Status status = ExecuteInStore(single, request, thread_kind);
      if (status.code() == Code::kNoList) continue;
      if (!status.ok() || request.number != 0) return status;
      has_list = true;
    }
    return has_list ? Status() : NoList(request.command.key);
  });
}

Status ListService::ExecuteInStore(const Command& command, Request& request,
                                   ThreadKind thread_kind) {
  thread_local WorkAllowance allowance;
  std::optional<Viewer> viewer;
  if (command.key.empty()) viewer = access_.ViewerOf(request.cookie);
  const Answer answer{request.sink(), request.number, viewer ? &*viewer : nullptr};
  return database_.store().Execute(command, answer, thread_kind,
                                   thread_kind == ThreadKind::kWorker ? &allowance : nullptr);
}

bool ListService::Conclude(Request& request, ThreadKind thread_kind) {
  if (request.status.code() == Code::kSlow) {
    ++slow_commands_;
    request.sink().Clear();
    if (!DeferSlow(request)) return false;
  }
  if (request.command.wait_ms != 0) database_.store().waiters().Remove(request);
  if (request.status.code() == Code::kNoMemory) {
    const Command& command = request.command;
    const Namespaces& namespaces = database_.store().namespaces();
    namespaces.Count(namespaces.QuotaOf(command.new_key.empty() ? command.key : command.new_key).id,
                     Namespaces::kLackOfMemory);
  }
  // EXISTS waits too: it tells a client that retries that its first attempt took effect.
  const bool confirms = request.status.ok() || request.status.code() == Code::kExists;
  return !database_.store().Logs(request.command) || !confirms || request.noreply ||
         confirmer_.Confirm(request, thread_kind);
}

bool ListService::DeferSlow(Request& request) {
  const Command& command = request.command;
  const CommandSpec& spec = SpecOf(command.op);
  // A command that lets go of its list between slices waits only behind others of its name, and so
  // does one that has no list of its own. No key has a space.
  std::array<char, 16> name;
  std::string_view queue = command.key;
  if (spec.has(CommandSpec::kWorksInSlices) || spec.has_keys())
    queue = {name.data(), fmt::format_to_n(name.data(), name.size(), " {}", spec.name).out};
  // A search for a value may have to build the index, which is a job for one thread.
  const bool shares = spec.kind != Kind::kWrite && !spec.has_value();
  return !slow_lane_.Add(queue, request, shares) && RefuseAsBusy(request);
}

void ListService::ServeSlow(std::string_view key, Request* request) {
  if (request == nullptr) {
    // The backlog remembers a failure, for the link to report.
    (void)Guarded([&] { return database_.store().backlog().CatchUp(key); });
  } else if (Run(*request, ThreadKind::kBackground)) {
    finisher_.Finish(*request);
  }
}

void ListService::Maintain() {
  while (!finisher_.is_stopping() && database_.store().Maintain()) GiveWay();
}

}  // namespace memlink
