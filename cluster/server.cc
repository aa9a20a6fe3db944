// The commands with which a server is steered.
#include "cluster/server.h"

#include <fmt/core.h>

#include <algorithm>

#include "common/text.h"

namespace memlink::cluster {
namespace {

using client::Effect;
using client::ErrorKind;
using client::ReplyShape;

constexpr client::CallSpec kStatsCall = {"stats", Effect::kHarmless, ReplyShape::kStats};
constexpr client::CallSpec kTableCall = {"cluster", Effect::kHarmless, ReplyShape::kLines};
constexpr client::CallSpec kRoleCall = {"role", Effect::kHarmless, ReplyShape::kDone};
constexpr client::CallSpec kSteerCall = {"steer", Effect::kWrite, ReplyShape::kLines};
// A server refuses a second of these, so repeating one is safe.
constexpr client::CallSpec kSlowSteerCall = {"steer", Effect::kSlow, ReplyShape::kLines};

bool MayPass(const client::Error& error) {
  return error.kind != ErrorKind::kRequest && error.kind != ErrorKind::kAuthentication &&
         error.kind != ErrorKind::kProtocol && error.code != "NO_MEMORY" && error.code != "DISK";
}

}  // namespace

Fields::Fields(std::string_view lines, std::string_view prefix) {
  for (Splitter splitter(lines, '\n'); !splitter.done();) {
    std::string_view line = Trim(splitter.Next());
    if (line.starts_with(prefix)) line.remove_prefix(prefix.size());
    const size_t space = line.find(' ');
    if (space != std::string_view::npos)
      values_[Escape(line.substr(0, space))] = Escape(line.substr(space + 1));
  }
}

std::string Fields::Text(const std::string& name) const {
  const auto found = values_.find(name);
  return found != values_.end() ? found->second : "";
}

uint64_t Fields::Number(const std::string& name) const {
  return ParseInteger(Text(name)).value_or(0);
}

Server::Server(const std::string& address, const Access& access)
    : address_(address),
      node_({ParseRemoteAddress(address).value_or(Address())}, access.options, access.tls.get()) {}

Status Server::Ask(const client::CallSpec& spec, std::string request, std::string& reply) {
  client::Call call;
  call.spec = &spec;
  call.request = std::move(request);
  client::RunBatches({{&node_, {&call}}});
  is_gone_ = call.error && call.error->kind == ErrorKind::kConnection;
  reply = std::move(call.body);
  if (!call.error) return {};
  const client::Error& error = *call.error;
  // Only the server's own replies lack its address.
  return {MayPass(error) ? Code::kBusy : Code::kDenied,
          error.code.empty() ? error.message : fmt::format("{}: {}", address_, error.message)};
}

Status Server::ReadState(ServerState& state) {
  std::string reply;
  MEMLINK_TRY(Ask(kStatsCall, "stats cluster\r\n", reply));
  const Fields fields(reply, "STAT ");
  if (fields.Number("enabled") == 0)
    return {Code::kDenied, fmt::format("{} was not started with cluster=on", address_)};
  state = {.run = fields.Text("run"),
           .clock_ms = fields.Number("clock_ms"),
           .cluster = fields.Text("cluster"),
           .address = fields.Text("address") != "none" ? fields.Text("address") : "",
           .table_version = fields.Number("table_version"),
           .lease_ms = fields.Number("lease_ms"),
           .paused_ms = fields.Number("paused_ms"),
           .move_idle_ms = fields.Number("move_idle_ms"),
           .swept_version = fields.Number("swept_version"),
           .is_master = fields.Text("role") == "master",
           .origin = fields.Text("origin"),
           .history = fields.Text("history"),
           .histories = {fields.Text("history"), fields.Text("writer")},
           .line = fields.Number("line"),
           .master_addr = fields.Text("master_addr"),
           .link = fields.Text("link"),
           .link_error = fields.Text("link_error"),
           .slaves = {},
           .waiting_writes = fields.Number("waiting_writes"),
           .lists = fields.Number("lists"),
           .durable_items = fields.Number("durable_items"),
           .kv_mode = fields.Text("kv_mode"),
           .sync_port = fields.Number("sync_port"),
           .sync_replicas = fields.Number("sync_replicas")};
  const std::string past = fields.Text("past_histories");
  for (Splitter ids(past, ','); past != "none" && !ids.done();)
    state.histories.emplace_back(ids.Next());
  for (const auto& [name, value] : fields.all()) {
    if (!name.starts_with("slave_")) continue;
    Splitter numbers(value, ' ');
    state.slaves[name.substr(6)] = {ParseInteger(numbers.Next()).value_or(0),
                                    ParseInteger(numbers.Next()).value_or(UINT64_MAX)};
  }
  return {};
}

Status Server::ReadTable(ClusterTable& table) {
  std::string reply;
  MEMLINK_TRY(Ask(kTableCall, "cluster\r\n", reply));
  return table.Parse(reply);
}

Status Server::GiveTable(const Layout& layout) {
  std::string reply;
  return Steer("table", address_, layout.TableText(), reply);
}

Status Server::SetRole(std::string_view role) {
  std::string reply;
  return Ask(kRoleCall, fmt::format("role {}\r\n", Escape(role)), reply);
}

Status Server::Steer(std::string_view action, std::string_view line, std::string_view payload,
                     std::string& reply) {
  return Ask(action == "clear" || action == "copy" ? kSlowSteerCall : kSteerCall,
             fmt::format("steer {} {}\r\n{}\n{}\r\n", action, line.size() + 1 + payload.size(),
                         line, payload),
             reply);
}

Status Server::Steer(std::string_view action, std::string_view line) {
  std::string reply;
  return Steer(action, line, "", reply);
}

}  // namespace memlink::cluster
