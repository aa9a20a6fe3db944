// Finds commands in the table, and checks the table as it is compiled.
#include "wire/command_table.h"

#include <cctype>

#include "base/text.h"

namespace memlink {
namespace {

static_assert(std::ranges::all_of(kCommands,
                                  [](auto& spec) { return SpecOf(spec.op).name == spec.name; }),
              "each command needs a number of its own, and the numbers run from 1 without a gap");
static_assert(std::ranges::all_of(kCommands,
                                  [](auto& spec) {
                                    return spec.has_data() ==
                                           (spec.has(Arg::kValue) || spec.has(Arg::kData) ||
                                            spec.has(Arg::kKeys));
                                  }),
              "a value or data must be the second argument, and keys the first");
static_assert(std::ranges::all_of(kCommands,
                                  [](auto& spec) {
                                    return spec.kind != Kind::kWrite ||
                                           (spec.args[0] == Arg::kKey && !spec.runs_on_server);
                                  }),
              "a write is logged for one list, so its first argument must be the key");

// The same in any letter case.
constexpr uint8_t NameHash(std::string_view name) {
  return (name[0] & 31) * 7 + (name[1] & 31) * 13 + (name.back() & 31) + name.size() * 31;
}

// A hash table of the commands in kCommands. A name whose slot is taken goes into the next.
constexpr auto kCommandsByName = [] {
  std::array<const CommandSpec*, 256> specs = {};
  for (const CommandSpec& spec : kCommands) {
    uint8_t slot = NameHash(spec.name);
    while (specs[slot] != nullptr) ++slot;
    specs[slot] = &spec;
  }
  return specs;
}();

std::string_view UsageOf(Arg arg) {
  switch (arg) {
    case Arg::kKey:
      return "key";
    case Arg::kNewKey:
      return "newkey";
    case Arg::kValue:
    case Arg::kData:
    case Arg::kKeys:
      return "bytes";
    case Arg::kMask:
      return "mask";
    case Arg::kDeltas:
      return "deltas";
    case Arg::kFilter:
      return "filter";
    case Arg::kPosition:
      return "pos";
    case Arg::kFrom:
      return "from";
    case Arg::kCursor:
    case Arg::kMergeCursor:
      return "cursor";
    case Arg::kCount:
      return "count";
    case Arg::kTagAction:
      return "del|reverse";
    case Arg::kEnd:
      return "head|tail";
    case Arg::kExptime:
      return "exptime";
    case Arg::kLease:
      return "lease";
    case Arg::kListFormat:
      return "valuelen maskformat [unique] [sorted] [order=FIELDS] [max=N] [drop=head|tail|none] "
             "[max_age=SPAN] [queue] [attempts=N]";
    case Arg::kAlterations:
      return "[valuelen=N] [maskformat=F] [max=N] [drop=head|tail|none] [max_age=SPAN] "
             "[attempts=N]";
    case Arg::kConfigWords:
      return "get [name], or config set name value";
    case Arg::kAction:
      return "action";
    case Arg::kNonemptyPrefix:
      return "prefix";
    case Arg::kKeySpace:
      return "lists|items";
    case Arg::kOptionalKey:
      return "[key]";
    case Arg::kPrefix:
      return "[prefix]";
    case Arg::kSelection:
      return "[tagged|all]";
    case Arg::kSelectionAndOrder:
      return "[tagged|all] [desc]";
    case Arg::kRoleWords:
      return "[master], or role slave host:port [force]";
    case Arg::kNone:
      break;
  }
  return {};
}

}  // namespace

const CommandSpec* FindCommand(std::string_view name) {
  if (name.size() < 2) return nullptr;
  for (uint8_t slot = NameHash(name); kCommandsByName[slot] != nullptr; ++slot) {
    if (IsWord(name, kCommandsByName[slot]->name)) return kCommandsByName[slot];
  }
  return nullptr;
}

const CommandSpec* FindCommand(uint8_t number) {
  return number >= 1 && number <= kCommands.size() ? &kCommandsByNumber[number] : nullptr;
}

std::string UsageOfOptions(const CommandSpec& spec) {
  std::string usage;
  for (const OptionSpec& option : kOptions) {
    if (spec.has(option.option))
      usage.append(" [").append(option.usage).append(option.repeats ? "]..." : "]");
  }
  return usage;
}

std::string RespNameOf(const CommandSpec& spec) {
  std::string name = std::string(kRespPrefix).append(spec.name);
  for (char& letter : name) letter = static_cast<char>(std::toupper(letter));
  return name;
}

std::string UsageOfArgs(const CommandSpec& spec, Encoding encoding) {
  std::string required;
  std::string optional;
  for (const Arg arg : spec.args) {
    std::string_view word = UsageOf(arg);
    if (encoding == Encoding::kResp && word == "bytes")
      word = spec.has_rows() || spec.has_keys() ? "" : "value";
    if (!word.empty()) (IsOptional(arg) ? optional : required).append(" ").append(word);
  }
  if (encoding == Encoding::kResp && spec.has_rows()) required += " nrows value mask ...";
  if (encoding == Encoding::kResp && spec.has_keys()) required += " nkeys key ...";
  return required + optional + UsageOfOptions(spec);
}

std::string UsageOf(const CommandSpec& spec, Encoding encoding) {
  return (encoding == Encoding::kResp ? RespNameOf(spec) : std::string(spec.name)) +
         UsageOfArgs(spec, encoding);
}

}  // namespace memlink
