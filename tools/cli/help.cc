// The texts of `help` and --help.
#include "tools/cli/help.h"

#include <fmt/format.h>

#include <algorithm>

#include "tools/cli/command_line.h"
#include "tools/cli/hints.h"

namespace memlink::cli {
namespace {

constexpr std::pair<std::string_view, std::string_view> kTerms[] = {
    {"VALUELEN", "The most bytes in a value, up to 32768, or 0 for integers; 255 by default"},
    {"LEASE", "How long the jobs are yours, such as 30s"},
    {"MASKFORMAT", "The fields: bits, s and bits if signed, or t for a time, as in 4:s20:t"},
    {"MASK", "A number for each field, as in 3:1; an empty one is 0, or stays as it is"},
    {"DELTAS", "What to add to each field, as in +1::-5m; an empty slot adds nothing"},
    {"FILTER", "A slot for each field, as in 1,4..6:!0:..now-1d; an empty slot or * passes all"},
    {"POS", "How many visible elements come before it: 0 is the head, -1 the end"},
    {"FROM", "How many of the elements that pass to skip"},
    {"COUNT", "How many rows, up to 10000"},
    {"LIFETIME", "A span such as 90d, seconds up to 2592000, a Unix time, or 0 for ever"},
    {"EXPTIME", "0 is for ever, up to 2592000 is seconds from now, more is a Unix time"},
    {"FLAGS", "A 32-bit number that is kept with the item"},
    {"PREFIX", "Only the lists whose keys start with this"},
    {"FILE", "An export or a table, - for standard input, or a URL such as redis://host:6379/0"},
    {"UNIT", "Of a size, as in 8 GiB"},
    {"GROUP", "lists, persist, sync, cluster, settings, items, slabs or conns"},
    {"ADDRESS", "The master's host and sync port, as in db1:11001"},
    {"unique", "No value twice; in merge, an element of several lists shows once"},
    {"sorted", "Unique, and ascending by value"},
    {"max=N", "Elements beyond N fall off the drop end, by default the tail"},
    {"order=FIELDS", "Unique, and in the order of these fields, as in -1,3; - is descending"},
    {"drop=none", "A full list refuses inserts"},
    {"max_age=SPAN", "Remove elements older than this, as in 30d, by the first ordering field"},
    {"maskformat=WIDTHS", "All the fields; they may be wider than before, with more at the end"},
    {"if=FILTER", "Only an element whose mask passes this filter"},
    {"create=FORMAT", "Make the list if it is missing, as in create=0/t:4/order=-1/max=800"},
    {"skip", "Leave out values that a unique list has"},
    {"replace", "Also if a list has the new key"},
    {"cursor=CURSOR", "Go on where the last page ended"},
    {"tagged", "See only hidden elements"},
    {"all", "See hidden elements too"},
    {"desc", "Read from the end"},
    {"force", "Join an unrelated master; this server's files are kept aside"},
};

std::string Describe(const Command& command) {
  std::vector<std::string_view> used = NamesIn(command.usage);
  std::ranges::copy(KeywordsIn(command.usage), std::back_inserter(used));
  Table terms;
  for (const auto& [term, meaning] : kTerms) {
    if (std::ranges::count(used, term) == 0) continue;
    terms.push_back({fmt::format("  {}", term), std::string(meaning)});
  }
  std::string text = fmt::format("Usage: memlink {}\n{}.\n", UsageOf(command), command.summary);
  if (!terms.empty()) text += "\n" + FormatTable(terms);
  return text + DescribeOptions(&command);
}

}  // namespace

std::string GeneralHelp(bool in_shell) {
  Table commands;
  for (const Command& command : Commands()) {
    commands.push_back({fmt::format("  {}", command.name), std::string(command.summary)});
  }
  const std::string list = "Commands (help COMMAND describes each):\n" + FormatTable(commands);
  if (in_shell) {
    return list +
           "\nQuote a word that has spaces, and write any byte as \\xNN. Tab completes a word.\n";
  }
  return "Usage: memlink [OPTION...] [COMMAND [ARGUMENT...]]\n"
         "Runs a command on a MemLink server. Without one, it opens a shell, or runs the\n"
         "commands on standard input. After --, no word is an option. If the server is in a\n"
         "cluster, commands with a key, lists, import and export cover all its shards.\n\n"
         "  memlink create board:7 12 4:1\n"
         "  memlink insert board:7 thread-42 3:1\n"
         "  memlink range board:7\n\n" +
         list + DescribeOptions(nullptr) +
         "\nExit status:\n"
         "  0  done\n"
         "  1  the request is wrong, or names something that is not there\n"
         "  2  the server cannot be reached, or gives no sound reply\n"
         "  3  the login or a certificate is refused\n"
         "  4  the server cannot do it now; try again\n"
         "  5  the server failed, or a write may or may not have taken effect\n";
}

Result<std::string> HelpOn(std::span<const std::string> words) {
  const Command* exact = FindCommand(words);
  const bool is_one = exact != nullptr && WordsInName(*exact) == 2;
  std::string text;
  for (const Command& command : Commands()) {
    if (&command == exact || (!is_one && IsWord(words[0], Splitter(command.name, ' ').Next()))) {
      text += (text.empty() ? "" : "\n") + Describe(command);
    }
  }
  if (text.empty()) return UnknownCommand(words[0]);
  return text;
}

}  // namespace memlink::cli
