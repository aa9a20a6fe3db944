// The handlers of the ON_SERVER commands of the table.
#include "engine/service/server_commands.h"

#include "base/give_way.h"
#include "base/guarded.h"
#include "base/text.h"

namespace memlink {
namespace {

// Runs a command on the calling thread, which finishes it.
template <typename Function>
bool RunNow(Request& request, const Function& function) {
  request.status = Guarded(function);
  return true;
}

std::string NewValueOf(const Command& command) {
  std::string value(command.setting_value);
  return command.setting_unit.empty() ? value : value.append(" ").append(command.setting_unit);
}

Status InNoCluster() { return {Code::kDenied, "this server is in no cluster: cluster is off"}; }

}  // namespace

ServerCommands::ServerCommands(Settings& settings, const Logger& logger, Database& database,
                               Replication& replication, Steering* steering,
                               NamespaceLoader* loader, Confirmer& confirmer,
                               const Finisher& finisher)
    : settings_(settings),
      logger_(logger),
      database_(database),
      replication_(replication),
      steering_(steering),
      loader_(loader),
      confirmer_(confirmer),
      finisher_(finisher),
      role_lane_("memlink-role", 1, 1, Lane::Work::kLong,
                 [this](Lane::Requests requests) { ServeRole(requests); }),
      dump_lane_("memlink-dump", 1, Lane::kMaxRequests, Lane::Work::kLong,
                 [this](Lane::Requests requests) { ServeDump(requests); }) {
  if (steering_ != nullptr) {
    move_lane_.emplace("memlink-move", 1, 1, Lane::Work::kLong,
                       [this](Lane::Requests requests) { ServeMove(requests); });
  }
  database_.dumper().OnRequest([this] { dump_lane_.Nudge(); });
}

void ServerCommands::Stop() {
  database_.dumper().OnRequest(nullptr);
  if (steering_ != nullptr) steering_->mover().Stop();
  if (move_lane_) move_lane_->Stop();
  dump_lane_.Stop();
  role_lane_.Stop();
}

bool ServerCommands::Execute(Request& request) {
  switch (request.command.op) {
#define MEMLINK_CALL_HANDLER(op, number, handler, ...) \
  case Op::op:                                         \
    return handler(request);
    MEMLINK_COMMANDS(MEMLINK_SKIP_COMMAND, MEMLINK_SKIP_COMMAND, MEMLINK_CALL_HANDLER)
#undef MEMLINK_CALL_HANDLER
    default:
      return RunNow(request, [] { return Status(Code::kInternal); });
  }
}

bool ServerCommands::HandlePing(Request& request) {
  return RunNow(request, [] { return Status(); });
}

bool ServerCommands::HandleConfig(Request& request) {
  const Command& command = request.command;
  if (command.sets && IsWord(command.setting, "namespace_file")) return Defer(role_lane_, request);
  return RunNow(request, [&]() -> Status {
    if (!command.sets)
      return replication_.ShowSettings(command.setting, LineWriter{request.sink()});
    const std::string value = NewValueOf(command);
    MEMLINK_TRY(settings_.Change(command.setting, value));
    logger_.Info("config set {} {}", Escape(command.setting), Escape(value));
    return {};
  });
}

bool ServerCommands::HandleRole(Request& request) {
  if (request.command.sets) return Defer(role_lane_, request);
  return RunNow(request, [&] {
    replication_.ShowRole(LineWriter{request.sink()});
    return Status();
  });
}

bool ServerCommands::HandleDump(Request& request) { return Defer(dump_lane_, request); }

bool ServerCommands::HandleDigest(Request& request) { return Defer(dump_lane_, request); }

bool ServerCommands::HandleCluster(Request& request) {
  return RunNow(request, [&] {
    return steering_ != nullptr ? steering_->gate().ShowTable(request.sink()) : InNoCluster();
  });
}

bool ServerCommands::HandleSteer(Request& request) {
  if (!move_lane_) return RunNow(request, InNoCluster);
  request.status = Guarded([&] { return steering_->RunQuick(request.command); });
  return request.status.code() != Code::kSlow || Defer(*move_lane_, request);
}

// The reply waits a while for the recount, so that the figures of all but a large server are exact.
Status ServerCommands::ChangeNamespaceFile(const Command& command) {
  constexpr auto kMaxRecountWait = std::chrono::milliseconds(500);
  if (loader_ == nullptr) return Status(Code::kInternal);
  const std::string path = NewValueOf(command);
  MEMLINK_TRY(loader_->Load(IsWord(path, "none") ? "" : path));
  logger_.Info("config set namespace_file {}", Escape(path));
  const auto deadline = std::chrono::steady_clock::now() + kMaxRecountWait;
  while (database_.store().Recount() && std::chrono::steady_clock::now() < deadline) GiveWay();
  return {};
}

void ServerCommands::ServeRole(Lane::Requests requests) {
  if (loader_ != nullptr) loader_->ReloadAfterHangUp();
  for (Request* request : requests) {
    const Command& command = request->command;
    request->status = Guarded([&] {
      return command.op == Op::kConfig
                 ? ChangeNamespaceFile(command)
                 : replication_.ChangeRole(command.master_address, command.force);
    });
    finisher_.Finish(*request);
  }
}

// All that ask for a dump share one.
void ServerCommands::ServeDump(Lane::Requests requests) {
  const auto go_on = [&] { return !finisher_.is_stopping(); };
  std::optional<Status> dumped;
  if (database_.dumper().IsDue(Dumper::Clock::now())) dumped = database_.dumper().Dump(go_on);
  for (Request* request : requests) {
    if (request->command.op == Op::kDigest) {
      request->status = Guarded([&] {
        return database_.ShowDigest(request->command.key, go_on, LineWriter{request->sink()});
      });
    } else {
      if (!dumped) dumped = database_.dumper().Dump(go_on);
      request->status = *dumped;
    }
    finisher_.Finish(*request);
  }
}

void ServerCommands::ServeMove(Lane::Requests requests) {
  if (requests.empty()) steering_->mover().Tidy();
  for (Request* request : requests) {
    bool confirms = false;
    request->status = Guarded([&] { return steering_->RunMove(*request, confirms); });
    if (!request->status.ok() || !confirms || confirmer_.Confirm(*request, ThreadKind::kBackground))
      finisher_.Finish(*request);
  }
}

}  // namespace memlink
