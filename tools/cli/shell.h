// Runs one command, the commands on standard input, or those that a person types.
#pragma once

#include "tools/cli/command_line.h"

namespace memlink::cli {

Result<> Run(const Invocation& invocation, client::Client& client);

// Stops at the first command that fails.
Result<> RunScript(client::Client& client, const Output& output);

// Fails only if the server cannot be used at the start.
Result<> RunShell(client::Client& client, const Output& output);

}  // namespace memlink::cli
