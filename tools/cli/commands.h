// The tool's commands, from which help and completion are made too.
#pragma once

#include <functional>

#include "client/cpp/call.h"
#include "tools/cli/arguments.h"
#include "tools/cli/output.h"
#include "tools/cli/top.h"
#include "tools/transfer/options.h"

namespace memlink::cli {

// The options that belong to one command.
struct CommandOptions {
  Output output;
  transfer::ImportOptions import;
  std::string export_format;
  TopOptions top;
  bool yes = false;  // Of `rmprefix`.
};

struct Context {
  client::Client& client;  // Clients::all.
  client::Client& server;  // Clients::named.
  const Arguments& arguments;
  const CommandOptions& options;
  const Output& output = options.output;
};

// Prints a result, or passes its error on.
inline Result<> Show(const Context& context, const Result<>& result) {
  if (result.ok()) context.output.Done();
  return result;
}

template <typename T>
Result<> Show(const Context& context, const Result<T>& result) {
  MEMLINK_CLIENT_TRY(result);
  if constexpr (std::is_same_v<T, uint64_t>) {
    context.output.Number(result.value());
  } else if constexpr (std::is_same_v<T, client::Fields>) {
    context.output.Fields(result.value());
  } else if constexpr (std::is_same_v<T, client::Claimed>) {
    context.output.Claimed(result.value());
  } else {
    context.output.Item(result.value());
  }
  return {};
}

struct Command {
  std::string_view name;  // One word or two.
  std::string usage;
  std::string_view summary;
  // Null for `help` and `quit`, which need no server.
  std::function<Result<>(const Context&)> run;
  bool is_for_items = false;  // Its KEY is not a list's.
};

std::span<const Command> Commands();
// The command with the longest name that `words` start with, or null.
const Command* FindCommand(std::span<const std::string> words);
size_t WordsInName(const Command& command);
std::string UsageOf(const Command& command);

}  // namespace memlink::cli
