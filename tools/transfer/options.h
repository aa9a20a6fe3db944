// The options of `memlink import` and `memlink export`. tools/cli/command_line.cc has the flag and
// the help text of each.
#pragma once

#include <chrono>
#include <optional>
#include <string>
#include <vector>

#include "include/memlink/command.h"
#include "include/memlink/status.h"

namespace memlink::transfer {

// Options are as the user typed them, and empty or false if absent. The transfer checks them.

// The lists that an import makes, if its input does not describe them.
struct ListFlags {
  std::string valuelen;
  std::string maskformat;
  bool unique = false;
  bool sorted = false;
  std::string order;
  std::string max;
  std::string drop;
  std::string max_age;
  bool queue = false;
  std::string attempts;

  bool any() const;
  Status Parse(ListOptions& options) const;
  bool operator==(const ListFlags&) const = default;
};

struct RedisFlags {
  std::string pattern;
  std::vector<std::string> types;
  std::string score_scale;
  bool round_scores = false;
  std::string password_file;
  std::string tls_ca;
  std::string tls_cert;
  std::string tls_key;
  std::string tls_hostname;
};

struct ImportOptions {
  std::string path;  // A file, - for standard input, or the URL of a Redis.
  std::string if_exists;
  bool skip_duplicates = false;
  bool skip_empty = false;
  bool dry_run = false;
  std::string key_prefix;
  std::string format;
  std::string encoding;

  // Reading a table:
  std::string key_column;
  std::string key;
  std::string value_column;
  std::vector<std::string> mask_columns;
  std::string tag_column;
  std::vector<std::string> ignored_columns;
  bool no_header = false;
  std::string delimiter;
  std::string spaces;

  ListFlags list;
  RedisFlags redis;
  std::optional<std::chrono::milliseconds> timeout;  // For Redis.
};

struct ExportOptions {
  std::string prefix;
  std::string format;
};

}  // namespace memlink::transfer
