// The commands with which a server is steered.
#pragma once

#include "client/cpp/node.h"
#include "cluster/layout.h"
#include "cluster/server_state.h"

namespace memlink::cluster {

// The login, TLS and timeouts, the same for all servers.
struct Access {
  client::Options::Data options;
  client::TlsContext tls;
};

// A failure is kBusy if it may pass, and otherwise kDenied. Its message names the server.
class Server {
 public:
  // `address` is valid, and `access` must outlive the server.
  Server(const std::string& address, const Access& access);

  const std::string& address() const { return address_; }
  // Whether the last command failed as there was nobody to talk to, which a timeout does not show.
  bool is_gone() const { return is_gone_; }

  Status ReadState(ServerState& state);
  Status ReadTable(ClusterTable& table);
  Status GiveTable(const Layout& layout);
  // `role` is the command's arguments.
  Status SetRole(std::string_view role);
  // See docs/cluster-protocol.md. `clear` and `copy` have the slow timeout.
  Status Steer(std::string_view action, std::string_view line, std::string_view payload,
               std::string& reply);
  Status Steer(std::string_view action, std::string_view line);

 private:
  Status Ask(const client::CallSpec& spec, std::string request, std::string& reply);

  const std::string address_;
  client::Node node_;
  bool is_gone_ = false;
};

// The `name value` lines of a reply. A name that is missing has the empty text, and the number 0.
class Fields {
 public:
  // Each line starts with `prefix`.
  explicit Fields(std::string_view lines, std::string_view prefix = "");

  std::string Text(const std::string& name) const;
  uint64_t Number(const std::string& name) const;
  const std::map<std::string, std::string>& all() const { return values_; }

 private:
  std::map<std::string, std::string> values_;
};

}  // namespace memlink::cluster
