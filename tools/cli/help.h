// The texts of `help` and --help.
#pragma once

#include "tools/cli/commands.h"

namespace memlink::cli {

// Of the whole tool. The shell leaves out what only a command line can use.
std::string GeneralHelp(bool in_shell);
// Of every command whose name starts with these words.
Result<std::string> HelpOn(std::span<const std::string> words);

}  // namespace memlink::cli
