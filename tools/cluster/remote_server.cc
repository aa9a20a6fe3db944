// Real servers, through the C++ client.
#include "tools/cluster/remote_server.h"

#include <fmt/format.h>

#include <algorithm>

#include "base/text.h"
#include "tools/cluster/fields.h"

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
constexpr client::CallSpec kSlowSteerCall = {"steer", Effect::kHarmless, ReplyShape::kLines,
                                             /*takes_long=*/true};

bool MayPass(const client::Error& error) {
  return error.kind != ErrorKind::kRequest && error.kind != ErrorKind::kAuthentication &&
         error.kind != ErrorKind::kProtocol && error.code != "NO_MEMORY" && error.code != "DISK";
}

class RemoteServer final : public Server {
 public:
  RemoteServer(const std::string& address, const RemoteAccess& access)
      : Server(address),
        node_({ParseRemoteAddress(address).value_or(Address())}, access.options, access.tls.get()) {
  }

  bool is_gone() const override { return is_gone_; }
  Status ReadState(ServerState& state) override;
  Status ReadTable(ClusterTable& table) override;
  Status GiveTable(const Layout& layout) override;
  Status SetRole(std::string_view role) override;
  Status Steer(std::string_view action, std::string_view line, std::string_view payload,
               std::string& reply) override;

 private:
  Status Ask(const client::CallSpec& spec, std::string request, std::string& reply);

  client::Node node_;
  bool is_gone_ = false;
};

Status RemoteServer::Ask(const client::CallSpec& spec, std::string request, std::string& reply) {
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
          error.code.empty() ? error.message : fmt::format("{}: {}", address(), error.message)};
}

Status RemoteServer::ReadState(ServerState& state) {
  std::string reply;
  MEMLINK_TRY(Ask(kStatsCall, "stats cluster\r\n", reply));
  const Fields fields(reply, "STAT ");
  if (fields.Number("enabled") == 0)
    return {Code::kDenied, fmt::format("{} was not started with cluster=on", address())};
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
           .master_silent_ms = fields.Number("master_silent_ms"),
           .slaves = {},
           .waiting_writes = fields.Number("waiting_writes"),
           .confirms = fields.Text("confirms"),
           .disk_error = fields.Text("disk_error") != "none" ? fields.Text("disk_error") : "",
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

Status RemoteServer::ReadTable(ClusterTable& table) {
  std::string reply;
  MEMLINK_TRY(Ask(kTableCall, "cluster\r\n", reply));
  return table.Parse(reply);
}

Status RemoteServer::GiveTable(const Layout& layout) {
  std::string reply;
  return Steer("table", address(), layout.TableText(), reply);
}

Status RemoteServer::SetRole(std::string_view role) {
  std::string reply;
  return Ask(kRoleCall, fmt::format("role {}\r\n", Escape(role)), reply);
}

Status RemoteServer::Steer(std::string_view action, std::string_view line, std::string_view payload,
                           std::string& reply) {
  return Ask(action == "clear" || action == "copy" ? kSlowSteerCall : kSteerCall,
             fmt::format("steer {} {}\r\n{}\n{}\r\n", action, line.size() + 1 + payload.size(),
                         line, payload),
             reply);
}

}  // namespace

std::unique_ptr<Server> RemoteAccess::Reach(const std::string& address) const {
  return std::make_unique<RemoteServer>(address, *this);
}

}  // namespace memlink::cluster
