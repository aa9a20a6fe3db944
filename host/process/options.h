// memlinkd's command line.
#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "host/protocols/framing.h"
#include "include/memlink/status.h"
#include "net/address.h"

namespace memlink::host {

struct TlsOptions {
  bool enabled = false;
  std::string chain_file;
  std::string key_file;
  bool key_is_der = false;
  int verify_mode = 0;  // As -o takes it.
  std::string authority_file;
  int least_version = 2;  // Of TLS 1.
  std::string ciphers;
  bool resumes_sessions = false;
  std::string last_option;  // The name of one that was given.

  // SSL_VERIFY_PEER is 1, SSL_VERIFY_FAIL_IF_NO_PEER_CERT 2 and SSL_VERIFY_CLIENT_ONCE 4.
  int openssl_verify_mode() const { return (1 << verify_mode) - 1; }
};

// Before an address, this exempts it from -Z.
inline constexpr std::string_view kNoTls = "notls:";

struct Options {
  enum class Action { kServe, kShowHelp, kShowVersion };
  // As in memcached, this port lets the system choose one.
  static constexpr int kAnyPort = -1;

  Action action = Action::kServe;
  int port = 11211;
  std::vector<std::string> addresses;
  std::string socket_path;
  int socket_mode = 0700;
  std::string user;
  bool daemon = false;
  std::string pid_file;
  int threads = 4;
  int max_connections = 1024;
  int backlog = 1024;
  int requests_per_turn = 20;
  std::vector<Framing> framings;  // Those that -B names. Empty for all.
  int verbosity = 0;
  bool flush_enabled = true;
  bool core_dumps = false;
  bool lock_memory = false;
  std::string password_file;
  TlsOptions tls;
  int idle_timeout_s = 0;
  int login_timeout_s = 10;
  size_t buffer_limit_bytes = 256 << 20;
  bool has_own_buffer_limit = false;
  std::optional<Address> metrics_address;
  bool metrics_without_tls = false;
  std::chrono::nanoseconds slow_command_time = {};  // 0 is off.
  std::vector<std::string> ignored;                 // memcached's options that have no effect here.
  std::string engine_path;
  std::string engine_config;  // From the cache's flags, then from -e.
  std::vector<std::string> extensions;

  bool needs_login() const { return !password_file.empty(); }
  bool metrics_have_tls() const { return tls.enabled && !metrics_without_tls; }
  bool times_requests() const { return metrics_address || slow_command_time.count() != 0; }
};

Status ParseOptions(int argc, char** argv, Options& options);
const char* HelpText();
// For a file that is read again later, when a daemon has left its working folder.
std::string FullPath(std::string_view path);

}  // namespace memlink::host
