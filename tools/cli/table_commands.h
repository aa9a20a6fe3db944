// Runs and describes the commands of wire/command_table.h that need no code of their own here.
#pragma once

#include "tools/cli/commands.h"
#include "wire/command_table.h"

namespace memlink::cli {

inline constexpr uint64_t kDefaultPageRows = 100;

// Says so on standard error if a list of this format drops its newest elements by default.
void WarnAboutFormat(const Context& context, std::string_view format);

// As in "KEY VALUE [MASK] [POS]".
std::string ToolUsageOf(const CommandSpec& spec);
Result<> RunTableCommand(const CommandSpec& spec, const Context& context);

}  // namespace memlink::cli
