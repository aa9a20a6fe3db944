// Turns the words of a request line into a Command.
#include "wire/command_parser.h"

#include <fmt/format.h>

#include <memory>

#include "base/size.h"
#include "base/text.h"
#include "wire/lifetime.h"
#include "wire/list_options.h"
#include "wire/merge_cursor.h"

namespace memlink {
namespace {

Status ParseChoice(std::string_view word, std::string_view no, std::string_view yes, bool& choice) {
  choice = IsWord(word, yes);
  if (choice || IsWord(word, no)) return {};
  return BadArgument(fmt::format("expected {} or {}, not {}", no, yes, Quote(word)));
}

Status ParsePosition(std::string_view word, uint64_t& position) {
  const std::optional<uint64_t> parsed = word == "-1" ? kEndPosition : ParseInteger(word);
  if (!parsed) {
    return BadArgument(
        fmt::format("pos is {}, but must be a 64-bit number, or -1 for the end", Quote(word)));
  }
  position = *parsed;
  return {};
}

std::string_view WithoutReturn(std::string_view line) {
  return line.substr(0, line.size() - (line.ends_with('\r') ? 1 : 0));
}

Status ParseWait(std::string_view word, Command& command) {
  command.wait_ms = ParseSpan(word).value_or(UINT64_MAX);
  if (command.wait_ms <= kMaxWaitMs) return {};
  return BadArgument(
      fmt::format("wait is {}, but must be a span of at most 1h, such as 20s", Quote(word)));
}

Status AddOtherKey(std::string_view word, Command& command) {
  if (word.empty()) return BadArgument("or= needs a key");
  if (command.other_keys.size() == kMaxOtherQueues)
    return BadArgument(fmt::format("or= names at most {} more queues", kMaxOtherQueues));
  return ParseKey(word, command.other_keys.emplace_back());
}

class Parser {
 public:
  Parser(const CommandSpec& spec, Words words, Command& command,
         Encoding encoding = Encoding::kText)
      : spec_(spec), words_(words), command_(command), encoding_(encoding) {}

  Status Parse() {
    for (const Arg arg : spec_.args) {
      if (arg == Arg::kNone || (words_.empty() && IsOptional(arg))) break;
      if (words_.empty()) return TooFew();
      MEMLINK_TRY(ParseArg(arg));
    }
    return ParseOptions();
  }

  Status ParseOptions() {
    while (!words_.empty()) MEMLINK_TRY(ParseOption(Take()));
    return {};
  }

 private:
  std::string_view Take() {
    const std::string_view word = words_[0];
    words_ = words_.subspan(1);
    return word;
  }

  Status Usage(std::string_view problem) const { return BadUsage(spec_, encoding_, problem); }
  Status TooFew() const { return Usage("too few arguments"); }
  Status Unexpected(std::string_view word) const { return Usage("unexpected " + Quote(word)); }

  Status ParseArg(Arg arg) {
    switch (arg) {
      case Arg::kKey:
      case Arg::kOptionalKey:
        return ParseKey(Take(), command_.key);
      case Arg::kNewKey:
        return ParseKey(Take(), command_.new_key);
      case Arg::kPrefix:
      case Arg::kNonemptyPrefix:
        return ParseKey(Take(), command_.prefix);
      case Arg::kKeySpace:
        return ParseChoice(Take(), "lists", "items", command_.on_items);
      case Arg::kAction:
        return ParseKey(Take(), command_.action);
      case Arg::kValue:
      case Arg::kData:
      case Arg::kKeys: {
        uint64_t bytes = 0;
        return ParseNumber("bytes", Take(), 0, kMaxDataBytes, bytes);
      }
      case Arg::kMask:
      case Arg::kDeltas:
        command_.mask = Take();
        return {};
      case Arg::kFilter:
        command_.filter = Take();
        return {};
      case Arg::kPosition:
        return ParsePosition(Take(), command_.position);
      case Arg::kFrom:
        return ParseNumber("from", Take(), 0, UINT64_MAX, command_.from);
      case Arg::kCursor:
        return ParseNumber("cursor", Take(), 0, UINT64_MAX, command_.cursor);
      case Arg::kMergeCursor:
        command_.merge_cursor = Take();
        return {};
      case Arg::kCount:
        return ParseNumber("count", Take(), 0, kMaxPageRows, command_.count);
      case Arg::kTagAction:
        return ParseChoice(Take(), "reverse", "del", command_.hide);
      case Arg::kEnd:
        return ParseChoice(Take(), "head", "tail", command_.from_tail);
      case Arg::kExptime:
        return ParseListLifetime(Take(), command_);
      case Arg::kLease:
        return ParseSpanOf("lease", Take(), 1, command_.lease_ms);
      case Arg::kConfigWords:
        return ParseConfig();
      case Arg::kRoleWords:
        return ParseRole();
      case Arg::kListFormat:
        if (words_.size() < 2) return TooFew();
        return ParseListOptions(std::exchange(words_, {}), command_.options);
      case Arg::kAlterations:
        return ParseAlterations(std::exchange(words_, {}), command_.options, command_.altered);
      case Arg::kSelection:
      case Arg::kSelectionAndOrder:
        return ParseReadOptions(arg == Arg::kSelectionAndOrder);
      case Arg::kNone:
        break;
    }
    return {};
  }

  Status ParseConfig() {
    MEMLINK_TRY(ParseChoice(Take(), "get", "set", command_.sets));
    if (command_.sets && words_.size() < 2) return TooFew();
    if (!words_.empty()) command_.setting = Take();
    if (!command_.sets) return {};
    command_.setting_value = Take();
    if (!words_.empty() && IsSizeUnit(words_[0])) command_.setting_unit = Take();
    return {};
  }

  Status ParseRole() {
    command_.sets = true;
    const std::string_view role = Take();
    if (IsWord(role, "master")) return {};
    if (!IsWord(role, "slave") && !IsWord(role, "replica")) return Unexpected(role);
    if (words_.empty()) return TooFew();
    command_.master_address = Take();
    if (!words_.empty() && IsWord(words_[0], "force")) {
      Take();
      command_.force = true;
    }
    return {};
  }

  Status ParseReadOptions(bool has_order) {
    while (!words_.empty()) {
      const std::string_view word = Take();
      const bool selected = command_.selection != Selection::kVisible;
      if (!selected && IsWord(word, "tagged")) {
        command_.selection = Selection::kTagged;
      } else if (!selected && IsWord(word, "all")) {
        command_.selection = Selection::kAll;
      } else if (has_order && !command_.from_tail && IsWord(word, "desc")) {
        command_.from_tail = true;
      } else {
        MEMLINK_TRY(ParseOption(word));
      }
    }
    return {};
  }

  Status ParseOption(std::string_view word) {
    for (const auto& [option, usage, repeats] : kOptions) {
      if (!spec_.has(option) || ((given_ & option) != 0 && !repeats)) continue;
      const std::string_view name = usage.substr(0, usage.find('=') + 1);
      if (name.empty() ? !IsWord(word, usage) : !ValueAfter(name, word)) continue;
      given_ |= option;
      return SetOption(option, word.substr(name.size()));
    }
    return Unexpected(word);
  }

  Status SetOption(CommandSpec::Option option, std::string_view value) {
    switch (option) {
      case CommandSpec::kIf:
        command_.filter = value;
        return value.empty() ? BadArgument("if= needs a filter") : Status();
      case CommandSpec::kCreating:
        command_.creates = true;
        return ParseListFormat(value, command_.options);
      case CommandSpec::kSkip:
      case CommandSpec::kUnique:
        command_.skips_duplicates = true;
        break;
      case CommandSpec::kReplace:
        command_.replaces = true;
        break;
      case CommandSpec::kPeek:
        command_.peeks = true;
        break;
      case CommandSpec::kWait:
        return ParseWait(value, command_);
      case CommandSpec::kOr:
        return AddOtherKey(value, command_);
    }
    return {};
  }

  const CommandSpec& spec_;
  Words words_;
  Command& command_;
  const Encoding encoding_;
  int given_ = 0;  // The options so far.
};

}  // namespace

Status ParseKey(std::string_view word, std::string_view& key) {
  if (word.size() > kMaxKeyBytes) {
    return BadArgument(
        fmt::format("the key has {} bytes, but the limit is {}", word.size(), kMaxKeyBytes));
  }
  for (const char byte : word) {
    if (IsSpaceOrControl(byte)) {
      return BadArgument(fmt::format("key {} has a space or a control byte", Quote(word)));
    }
  }
  key = word;
  return {};
}

bool TakeNoreply(const CommandSpec& spec, Words& words) {
  // `noreply` is a valid key.
  const size_t keys = spec.args[1] == Arg::kNewKey ? 2 : 1;
  if (!spec.changes_data() || words.size() <= keys || !IsWord(words.back(), "noreply")) {
    return false;
  }
  words = words.first(words.size() - 1);
  return true;
}

std::optional<uint64_t> DataBytes(const CommandSpec& spec, Words words) {
  const size_t place = spec.has_keys() ? 0 : 1;
  if (!spec.has_data() || words.size() <= place) return std::nullopt;
  return ParseInteger(words[place]);
}

Status BadUsage(const CommandSpec& spec, Encoding encoding, std::string_view problem) {
  return BadArgument(fmt::format("{}; usage: {}", problem, UsageOf(spec, encoding)));
}

Status CheckDataSize(std::string_view data) {
  if (data.size() <= kMaxDataBytes) return {};
  return {Code::kTooLarge,
          fmt::format("the data has {} bytes, but the limit is {}", data.size(), kMaxDataBytes)};
}

Status ParseCommand(const CommandSpec& spec, Words words, Command& command, Encoding encoding) {
  // In place: an assignment would write all of it twice.
  std::destroy_at(&command);
  std::construct_at(&command);
  command.op = spec.op;
  return Parser(spec, words, command, encoding).Parse();
}

Status ParseOptions(const CommandSpec& spec, Words words, Command& command) {
  return Parser(spec, words, command).ParseOptions();
}

std::string_view MergeCursorOf(const Command& command) {
  if (command.merge_cursor != kMergeCursorInData) return command.merge_cursor;
  return WithoutReturn(Splitter(command.data, command.key_separator).Next());
}

Status ParseKeys(const Command& command, std::vector<std::string_view>& keys) {
  Splitter lines(command.data, command.key_separator);
  if (command.merge_cursor == kMergeCursorInData) lines.Next();
  while (!lines.done()) {
    const std::string_view key = WithoutReturn(lines.Next());
    if (key.empty() && lines.done()) break;
    if (keys.size() == kMaxMergeKeys)
      return {Code::kTooLarge, fmt::format("a merge takes at most {} keys", kMaxMergeKeys)};
    if (key.empty()) return BadArgument(fmt::format("key {} is empty", keys.size() + 1));
    MEMLINK_TRY(ParseKey(key, keys.emplace_back()));
  }
  return {};
}

}  // namespace memlink
