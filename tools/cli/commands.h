// The one table of the tool's commands, from which help and completion are made too.
#pragma once

#include "tools/cli/arguments.h"
#include "tools/cli/output.h"
#include "tools/cli/top.h"
#include "tools/transfer/options.h"

namespace memlink::cli {

// The options that belong to one command.
struct CommandOptions {
  Output output;
  transfer::ImportOptions import;
  TopOptions top;
};

struct Context {
  client::Client& client;  // Clients::all.
  client::Client& server;  // Clients::named.
  const Arguments& arguments;
  const CommandOptions& options;
  const Output& output = options.output;
};

struct Command {
  std::string_view name;  // One word or two.
  std::string_view usage;
  std::string_view summary;
  // Null for `help` and `quit`, which need no server.
  Result<> (*run)(const Context& context);
  bool is_for_items = false;  // Its KEY is not a list's.
};

std::span<const Command> Commands();
// The command with the longest name that `words` start with, or null.
const Command* FindCommand(std::span<const std::string> words);
size_t WordsInName(const Command& command);
std::string UsageOf(const Command& command);

}  // namespace memlink::cli
