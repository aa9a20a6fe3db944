// Reads the options and the command from a command line, or from a line of the shell.
#pragma once

#include "tools/cli/commands.h"
#include "tools/cli/connection.h"

namespace memlink::cli {

struct Invocation {
  ConnectionOptions connection;
  CommandOptions options;
  // What to print in place of running a command.
  std::string help;
  const Command* command = nullptr;
  Arguments arguments;
};

// The shell has no options for the connection. `invocation.options.output` holds after a failure.
Result<> ReadInvocation(const std::vector<Word>& words, bool in_shell, Invocation& invocation);

// Both are of the options of one command, or with null of those that all commands have.
std::string DescribeOptions(const Command* command);
std::vector<std::string> OptionNames(const Command* command);

}  // namespace memlink::cli
