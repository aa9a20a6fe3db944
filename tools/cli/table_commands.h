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
// `first` is the first row's offset. A default page was read with a row more than it shows.
Result<> ShowPage(const Context& context, Result<std::vector<client::Row>> page,
                  std::optional<uint64_t> first, bool is_default_page);
Result<> RunTableCommand(const CommandSpec& spec, const Context& context);

}  // namespace memlink::cli
