// Reads a key as the list command that it stands for.
#include "wire/list_key.h"

#include <fmt/format.h>

#include "base/text.h"
#include "wire/command_parser.h"
#include "wire/errors.h"

namespace memlink {
namespace {

// More than any command takes.
constexpr size_t kMaxWords = 24;

// The keys come last, after the arguments and any options.
Status ParseWithKeys(const CommandSpec& spec, std::string_view rest, Command& command) {
  constexpr std::string_view kOptionWords[] = {"tagged", "all", "desc", "unique"};
  std::array<std::string_view, kMaxWords> words = {"0"};  // For `bytes`.
  size_t count = 1;
  for (size_t end = 0; count < kMaxWords && (end = rest.find('|')) != std::string_view::npos;
       rest.remove_prefix(end + 1)) {
    const std::string_view word = rest.substr(0, end);
    if (word.empty()) continue;
    if (count >= spec.required_args() &&
        std::ranges::none_of(kOptionWords, [&](auto option) { return IsWord(word, option); })) {
      break;
    }
    words[count++] = word;
  }
  MEMLINK_TRY(ParseCommand(spec, {words.data(), count}, command));
  command.data = rest;
  command.key_separator = '|';
  return {};
}

Status Parse(std::string_view text, Kind kind, Command& command) {
  Splitter parts(text, '|');
  const std::string_view name = parts.Next();
  const CommandSpec* spec = FindCommand(name);
  if (spec == nullptr) return BadArgument(fmt::format("there is no list command {}", Quote(name)));
  // A proxy may repeat a get, and a set cannot return rows.
  if (kind == Kind::kRead ? spec->kind != kind && !spec->has(CommandSpec::kMayRepeat)
                          : spec->kind != kind || spec->has(CommandSpec::kTakesRowsOut)) {
    return {Code::kDenied, fmt::format("{} cannot be sent as the key of a {}", spec->name,
                                       kind == Kind::kRead ? "get" : "set")};
  }
  if (spec->has_keys()) return ParseWithKeys(*spec, text.substr(name.size()), command);
  std::array<std::string_view, kMaxWords> words;
  size_t count = 0;
  while (!parts.done()) {
    if (count + 1 >= kMaxWords) return BadArgument("too many arguments");
    words[count] = parts.Next();
    if (words[count].empty()) continue;
    if (++count == 1 && spec->has_data()) words[count++] = "0";  // For `bytes`.
  }
  const bool ends_in_value = kind == Kind::kRead && spec->has_data() && count != 0;
  MEMLINK_TRY(ParseCommand(*spec, {words.data(), count - (ends_in_value ? 1 : 0)}, command));
  if (ends_in_value) command.data = words[count - 1];
  if (command.wait_ms == 0) return {};
  return {Code::kDenied,
          "a get cannot wait, as a proxy's other clients would wait too; drop wait="};
}

}  // namespace

Status ParseListRead(std::string_view text, Command& command) {
  return Parse(text, Kind::kRead, command);
}

Status ParseListWrite(std::string_view text, std::string_view data, Command& command) {
  MEMLINK_TRY(Parse(text, Kind::kWrite, command));
  if (SpecOf(command.op).has_data()) command.data = data;
  return {};
}

abi::Result StoreResultOf(const Status& status) {
  if (status.ok()) return abi::Result::kSuccess;
  return ErrorOf(status.code()).status == 300 ? abi::Result::kNotStored
                                              : abi::Result::kTemporaryFailure;
}

}  // namespace memlink
