// Hints for those who have mistaken a command, a key or a prefix.
#include "tools/cli/hints.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "wire/nearest_command.h"

namespace memlink::cli {
namespace {

std::string_view FirstWordOf(const Command& command) { return Splitter(command.name, ' ').Next(); }

std::string UsagesOf(std::string_view name) {
  std::vector<std::string> usages;
  for (const Command& command : Commands()) {
    if (IsWord(name, FirstWordOf(command))) usages.push_back(UsageOf(command));
  }
  return fmt::to_string(fmt::join(usages, ", or "));
}

// The list command that does for a list what this one does for an item.
std::string_view ForLists(std::string_view name) {
  return name == "delete" ? "rmkey" : name == "touch" ? "expire" : "range";
}

}  // namespace

Error UnknownCommand(std::string_view word) {
  if (const std::string usages = UsagesOf(word); !usages.empty())
    return BadRequest("usage: " + usages);
  std::vector<std::string_view> names;
  for (const Command& command : Commands()) names.push_back(FirstWordOf(command));
  const std::string usages = UsagesOf(FindNearestCommand(word, names));
  return BadRequest(fmt::format("there is no command {}; {}", Quote(word),
                                usages.empty() ? "help lists them" : "the nearest is " + usages));
}

Result<> HintAtOtherKeySpace(const Command& command, const Context& context, Result<> result) {
  if (result.ok() || context.output.json) return result;
  // A get of a key with a bar may be a list command.
  const std::string_view key = context.arguments.Text("KEY");
  if (key.empty() || key.find('|') != std::string_view::npos) return result;
  Error error = result.error();
  if (error.code == "NO_ITEM" && context.client.Stat(key).ok()) {
    error.message += fmt::format(", but a list has that key; try {}", ForLists(command.name));
  } else if (error.code == "NO_LIST") {
    if (const auto item = context.client.Get(key); item.ok() && item.value())
      error.message += "; an item has that key, and get shows it";
  }
  return error;
}

void HintAtPattern(const Output& output, std::string_view prefix) {
  const size_t wildcard = prefix.find_first_of("*?[%");
  if (output.json || wildcard == std::string_view::npos) return;
  Tell(fmt::format("no key starts with {}; PREFIX is not a pattern, so {}", Quote(prefix),
                   wildcard == 0 ? "leave it out" : "try " + Quote(prefix.substr(0, wildcard))));
}

}  // namespace memlink::cli
