// memlinkd's command line.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "include/memlink/status.h"

namespace memlink::host {

enum class Framing { kAuto, kText, kBinary };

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
  Framing framing = Framing::kAuto;
  int verbosity = 0;
  bool flush_enabled = true;
  bool core_dumps = false;
  bool lock_memory = false;
  std::vector<std::string> ignored;  // memcached's options that have no effect here.
  std::string engine_path;
  std::string engine_config;  // From the cache's flags, then from -e.
  std::vector<std::string> extensions;
};

Status ParseOptions(int argc, char** argv, Options& options);
const char* HelpText();

}  // namespace memlink::host
