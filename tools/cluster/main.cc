// memlink-cluster: makes, runs, shows and changes a cluster.
#include <fmt/format.h>

#include <CLI/CLI.hpp>
#include <cmath>
#include <csignal>

#include "base/guarded.h"
#include "base/text.h"
#include "client/cpp/access_flags.h"
#include "tools/cluster/agent.h"
#include "tools/cluster/commands.h"
#include "tools/cluster/etcd_gateway.h"
#include "tools/cluster/platform.h"
#include "tools/cluster/remote_server.h"
#include "wire/errors.h"

namespace memlink::cluster {
namespace {

enum ExitStatus { kSuccess = 0, kFailure = 1, kUsage = 2, kNotServing = 3 };

struct Flags {
  EtcdOptions etcd;
  std::string prefix = "/memlink";
  std::optional<std::string> etcd_password_file;
  std::optional<std::string> etcd_user;
  client::AccessFlags access;
  double timeout_seconds = 300;

  std::vector<std::string> shards;
  std::string from;
  double lease_seconds = kDefaultLeaseMs / 1000.0;
  AgentOptions agent;
  bool json = false;
  std::string shard;
  std::string node;
  bool force = false;
  RebalanceOptions rebalance;
};

// `accept` may put its argument into the usual form.
CLI::Validator Form(const char* expected, const std::function<bool(std::string&)>& accept) {
  return {
      [=](std::string& text) { return accept(text) ? "" : fmt::format("must be {}", expected); },
      ""};
}

CLI::Validator Name() {
  return Form("1 to 64 letters, digits, dots, dashes and underscores, from a letter or digit on",
              IsClusterName);
}

CLI::Validator HostAndPort() {
  return Form("host:port or [IPv6]:port", [](std::string& text) {
    const std::optional<Address> address = ParseRemoteAddress(text);
    if (address) text = address->ToString();
    return address.has_value();
  });
}

// Not a validator, as CLI11 2.4 would show one all of MEMLINK_ETCD, and drop what that refuses.
Status NormalizeEtcdUrl(std::string& url) {
  url = Trim(url);
  if (url.ends_with('/')) url.pop_back();
  if (url.find("://") == std::string::npos) url = "http://" + url;
  if ((url.starts_with("http://") || url.starts_with("https://")) &&
      ParseRemoteAddress(url.substr(url.find("://") + 3))) {
    return {};
  }
  return BadArgument("--etcd: must be http://host:port or https://host:port; see --help");
}

CLI::Validator Seconds(const char* expected, double least, double most) {
  return Form(expected, [=](const std::string& text) {
    const std::optional<double> seconds = ParseReal(text);
    return seconds && *seconds >= least && *seconds <= most;
  });
}

CLI::App* AddCommand(CLI::App& app, const char* name, const char* help, Flags& flags) {
  CLI::App* command = app.add_subcommand(name, help);
  const auto add = [&](const char* group, const char* flag, const char* type, auto& target,
                       const char* text) {
    return command->add_option(flag, target, text)->type_name(type)->group(group);
  };
  add("etcd", "--etcd", "URL,...", flags.etcd.urls, "its endpoints")
      ->envname("MEMLINK_ETCD")
      ->required()
      ->delimiter(',')
      ->allow_extra_args(false);
  add("etcd", "--prefix", "PATH", flags.prefix, "of the cluster's keys (default: /memlink)")
      ->check(Form("printable, and not end in a slash", [](const std::string& text) {
        return !text.empty() && text.size() <= 200 && !text.ends_with('/') && Escape(text) == text;
      }));
  add("etcd", "--etcd-ca", "FILE", flags.etcd.tls.ca_file,
      "trust these authorities, not the system's");
  CLI::Option* certificate =
      add("etcd", "--etcd-cert", "FILE", flags.etcd.tls.certificate_file, "show this certificate");
  add("etcd", "--etcd-key", "FILE", flags.etcd.tls.key_file, "its key, if that is in another file")
      ->needs(certificate);
  CLI::Option* passwords = add("etcd", "--etcd-password-file", "FILE", flags.etcd_password_file,
                               "log in with its first line of the form user:password");
  add("etcd", "--etcd-user", "NAME", flags.etcd_user, "take this user's line of that file")
      ->needs(passwords);

  client::AccessFlags& access = flags.access;
  add("Servers", "--password-file", "FILE", access.password_file,
      "log in with its first line of the form user:password");
  add("Servers", "--user", "NAME", access.user, "take this user's line of that file");
  command->add_flag("--tls", access.tls, "use TLS; the options below imply it")->group("Servers");
  add("Servers", "--tls-ca", "FILE", access.tls_ca, "trust these authorities, not the system's");
  add("Servers", "--tls-cert", "FILE", access.tls_cert, "show this certificate");
  add("Servers", "--tls-key", "FILE", access.tls_key, "its key, if that is in another file");
  add("Servers", "--tls-hostname", "NAME", access.tls_hostname,
      "the name in the servers' certificates, if not their hosts");
  return command;
}

void AddTimeout(CLI::App* command, Flags& flags) {
  command
      ->add_option("--timeout", flags.timeout_seconds,
                   "how long a step may take, or go on failing (default: 300)")
      ->type_name("SECONDS")
      ->check(Seconds("0.1 to 1000000", 0.1, 1e6));
}

void AddDryRun(CLI::App* command, Flags& flags) {
  command->add_flag("--dry-run", flags.rebalance.dry_run, "only show which buckets would move");
}

void AddMoveOptions(CLI::App* command, Flags& flags) {
  AddDryRun(command, flags);
  AddTimeout(command, flags);
  command
      ->add_option("--batch", flags.rebalance.batch,
                   "buckets that are copied and paused together (default: 32)")
      ->type_name("N")
      ->check(CLI::Range(1, kBuckets));
}

void AddShardName(CLI::App* command, std::string& name) {
  command->add_option("--shard,SHARD", name, "the shard's name")
      ->type_name("NAME")
      ->required()
      ->check(Name());
}

void AddCommands(CLI::App& app, Flags& flags) {
  CLI::App* init = AddCommand(app, "init", "Make a cluster in etcd", flags);
  CLI::Option_group* source = init->add_option_group("Shards");
  source->add_option("--shards", flags.shards, "their names")
      ->type_name("NAME,...")
      ->delimiter(',')
      ->check(Name());
  source
      ->add_option("--from", flags.from,
                   "after etcd has lost it: take the table that the servers hold")
      ->type_name("HOST:PORT")
      ->transform(HostAndPort());
  source->require_option(1);
  init->add_option("--lease", flags.lease_seconds,
                   "how long a master may write without word from etcd (default: 3)")
      ->type_name("SECONDS")
      ->check(Seconds("0.5 to 300", kMinLeaseMs / 1000.0, kMaxLeaseMs / 1000.0));

  CLI::App* agent = AddCommand(app, "agent", "Run beside a server, and steer it", flags);
  NodeRecord& node = flags.agent.node;
  AddShardName(agent, flags.agent.shard);
  agent->add_option("--node", node.address, "the server, as clients and other machines reach it")
      ->type_name("HOST:PORT")
      ->required()
      ->transform(HostAndPort());
  agent
      ->add_option("--sync-address", node.sync_address,
                   "where slaves reach it (default: that host, and its sync_port)")
      ->type_name("HOST:PORT")
      ->transform(HostAndPort());
  agent->add_option("--zone", node.zone, "what fails together with it, such as a rack")
      ->type_name("NAME")
      ->check(Name());

  AddCommand(app, "status", "Show the shards, their servers, and what needs attention", flags)
      ->add_flag("--json", flags.json, "print one JSON object");

  CLI::App* switchover =
      AddCommand(app, "switchover", "Make a slave the master, losing nothing", flags);
  AddShardName(switchover, flags.shard);
  CLI::Option* to =
      switchover->add_option("--to", flags.node, "that slave (default: one that has caught up)")
          ->type_name("HOST:PORT")
          ->transform(HostAndPort());
  switchover
      ->add_flag("--force", flags.force,
                 "if the shard has no master: give up whatever that server lacks")
      ->needs(to);
  AddTimeout(switchover, flags);

  CLI::App* add_shard = AddCommand(app, "add-shard", "Add a shard, without buckets", flags);
  AddShardName(add_shard, flags.shard);
  AddDryRun(add_shard, flags);
  AddMoveOptions(
      AddCommand(app, "rebalance", "Move the fewest buckets that even out the shards", flags),
      flags);
  CLI::App* remove_shard = AddCommand(
      app, "remove-shard", "Move a shard's buckets to the others, and take it out", flags);
  AddShardName(remove_shard, flags.shard);
  AddMoveOptions(remove_shard, flags);
  AddCommand(app, "remove-node", "Take out a server that is gone for good", flags)
      ->add_option("--node,NODE", flags.node, "its address")
      ->type_name("HOST:PORT")
      ->required()
      ->transform(HostAndPort());
}

template <typename T>
Status Unwrap(client::Result<T> result, T& value) {
  if (!result.ok()) return BadArgument(result.error().message);
  value = std::move(result).value();
  return {};
}

Status ReadAccess(Flags& flags, RemoteAccess& access, std::vector<std::string>& warnings) {
  MEMLINK_TRY(Unwrap(client::ReadAccessFlags(flags.access, warnings), access.options));
  MEMLINK_TRY(Unwrap(client::LoadTlsContext(access.options), access.tls));
  const HttpTls& tls = flags.etcd.tls;
  for (std::string& url : flags.etcd.urls) {
    MEMLINK_TRY(NormalizeEtcdUrl(url));
    if (url.starts_with("http://") && !(tls.ca_file.empty() && tls.certificate_file.empty()))
      return BadArgument(fmt::format("a certificate for etcd is given, but {} is not https", url));
  }
  if (!flags.etcd_password_file) return {};
  client::Login login;
  MEMLINK_TRY(
      Unwrap(client::ReadLogin(*flags.etcd_password_file, flags.etcd_user, warnings), login));
  flags.etcd.user = login.user;
  flags.etcd.password = login.password;
  return {};
}

Status Run(std::string_view command, const Flags& flags, RemoteAccess& access, bool& is_serving) {
  EtcdGateway etcd(flags.etcd);
  Registry registry(etcd, flags.prefix);
  const Context context{registry, access, Milliseconds(std::llround(flags.timeout_seconds * 1000))};
  access.options.slow_timeout = context.patience;
  const uint64_t lease_ms = std::llround(flags.lease_seconds * 1000);
  if (command == "init" && flags.from.empty()) return Init(context, flags.shards, lease_ms);
  if (command == "init") return InitFrom(context, flags.from, lease_ms);
  if (command == "status") return ShowStatus(context, flags.json, is_serving);
  if (command == "switchover") return Switchover(context, flags.shard, flags.node, flags.force);
  if (command == "add-shard") return AddShard(context, flags.shard, flags.rebalance.dry_run);
  if (command == "rebalance") return Rebalance(context, flags.rebalance);
  if (command == "remove-shard") return RemoveShard(context, flags.shard, flags.rebalance);
  if (command == "remove-node") return RemoveNode(context, flags.node);
  CatchInterrupts();
  Agent(flags.agent, registry, access).Run();
  return {};
}

int Main(int argc, char** argv) {
  Flags flags;
  CLI::App app("Makes, runs, shows and changes a MemLink cluster on etcd.", "memlink-cluster");
  app.set_version_flag("-V,--version", "memlink-cluster " PACKAGE_VERSION);
  app.require_subcommand(1);
  AddCommands(app, flags);
  app.footer(
      "COMMAND --help shows a command's options.\n"
      "Exit status: 0 done, 1 failed, 2 bad usage, 3 status found buckets that take no writes.");
  app.failure_message([](const CLI::App* /*app*/, const CLI::Error& error) {
    return fmt::format("memlink-cluster: {}; see --help\n", Escape(error.what()));
  });
  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? kSuccess : kUsage;
  }
  // A reader that has gone must not end an agent, or a move.
  (void)std::signal(SIGPIPE, SIG_IGN);
  RemoteAccess access;
  bool is_serving = true;
  std::vector<std::string> warnings;
  const Status usable = ReadAccess(flags, access, warnings);
  for (const std::string& warning : warnings) Tell("warning: " + warning);
  const Status status = !usable.ok() ? usable : Guarded([&] {
    return Run(app.get_subcommands().at(0)->get_name(), flags, access, is_serving);
  });
  if (status.ok()) return is_serving ? kSuccess : kNotServing;
  Tell(Explain(status));
  return usable.ok() ? kFailure : kUsage;
}

}  // namespace
}  // namespace memlink::cluster

int main(int argc, char** argv) { return memlink::cluster::Main(argc, argv); }
