// Runs one command, the commands on standard input, or those that a person types.
#pragma once

#include "tools/cli/command_line.h"

namespace memlink::cli {

Result<> Run(const Invocation& invocation, Clients& clients);

// Stops at the first command that fails.
Result<> RunScript(Clients& clients, const Output& output);

// Fails only if the server cannot be used at the start.
Result<> RunShell(Clients& clients, const Output& output);

}  // namespace memlink::cli
