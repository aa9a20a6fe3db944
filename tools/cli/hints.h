// Hints for those who have mistaken a command, a key or a prefix.
#pragma once

#include "tools/cli/commands.h"

namespace memlink::cli {

// For a word that is not the name of a command.
Error UnknownCommand(std::string_view word);

// If a command has missed a list but an item has that key, or the reverse, the error gains a hint.
// That takes a further request, so it is not done for JSON.
Result<> HintAtOtherKeySpace(const Command& command, const Context& context, Result<> result);

// To standard error, for a prefix that has found nothing and looks like a pattern.
void HintAtPattern(const Output& output, std::string_view prefix);

}  // namespace memlink::cli
