// The table of commands. docs/internals/adding-a-command.md says what follows from an entry.
#pragma once

#include <algorithm>
#include <array>
#include <string>
#include <string_view>

#include "include/memlink/command.h"

// An entry is: where it runs (its Op, its number, its handler, the rest of its CommandSpec).
//
//   ON_LIST    reads or changes one list's elements. Handler: engine/store/list_commands.cc
//   ON_STORE   concerns a whole list, or many keys.  Handler: engine/store/store_commands.cc
//   ON_SERVER  concerns the server.                  Handler: engine/service/server_commands.cc
//
// The numbers are part of the binary protocol and of the log, and so are the arguments of a write.
// Neither may change once it is released. The entries are in the order of `memlink --help`.
// clang-format off
#define MEMLINK_COMMANDS(ON_LIST, ON_STORE, ON_SERVER) \
  ON_STORE(kCreate, 4, HandleCreate, .name = "create", .kind = kWrite, .reply = kDone, \
      .args = {kKey, kListFormat}, .traits = kAddsData, .help = "Make an empty list") \
  ON_LIST(kInsert, 6, HandleInsert, .name = "insert", .kind = kWrite, .reply = kDone, \
      .args = {kKey, kValue, kMask, kPosition}, .options = kCreating, .traits = kAddsData, \
      .tool_defaults = 2, .help = "Add an element") \
  ON_LIST(kMinsert, 17, HandleMinsert, .name = "minsert", .kind = kWrite, .reply = kNumber, \
      .args = {kKey, kData, kPosition}, .options = kCreating | kSkip, .traits = kAddsData, \
      .help = "Add several elements in their order, or none") \
  ON_LIST(kPut, 27, HandlePut, .name = "put", .kind = kWrite, .reply = kNumber, \
      .args = {kKey, kValue, kMask, kPosition}, .options = kCreating, .traits = kAddsData, \
      .tool_defaults = 2, .help = "Add an element, or change and move it if it is there") \
  ON_LIST(kDel, 5, HandleDel, .name = "del", .kind = kWrite, .reply = kDone, \
      .args = {kKey, kValue}, .options = kIf, .help = "Remove an element") \
  ON_LIST(kUpdate, 7, HandleUpdate, .name = "update", .kind = kWrite, .reply = kDone, \
      .args = {kKey, kValue, kPosition}, .options = kIf, .tool_defaults = 1, \
      .help = "Move an element") \
  ON_LIST(kMask, 8, HandleMask, .name = "mask", .kind = kWrite, .reply = kDone, \
      .args = {kKey, kValue, kMask}, .options = kIf, .help = "Change an element's fields") \
  ON_LIST(kAdjust, 28, HandleAdjust, .name = "adjust", .kind = kWrite, .reply = kRows, \
      .args = {kKey, kValue, kDeltas}, .options = kIf, \
      .help = "Add to an element's fields, and show it") \
  ON_LIST(kTag, 9, HandleTag, .name = "tag", .kind = kWrite, .reply = kDone, \
      .args = {kKey, kValue, kTagAction}, .options = kIf, .tool_defaults = 1, \
      .help = "Hide an element, or with reverse restore it") \
  ON_LIST(kPop, 13, HandlePop, .name = "pop", .kind = kWrite, .reply = kRows, \
      .args = {kKey, kEnd, kCount}, .options = kWait, .traits = kTakesRowsOut, \
      .tool_defaults = 2, .help = "Remove and show elements at one end; one by default") \
  ON_LIST(kClaim, 32, HandleClaim, .name = "claim", .kind = kWrite, .reply = kKeyedRows, \
      .args = {kKey, kCount, kLease}, .options = kWait | kOr, \
      .traits = kTakesRowsOut | kMayRepeat, .help = "Take a queue's due jobs for a time") \
  ON_LIST(kDelmask, 14, HandleDelmask, .name = "delmask", .kind = kWrite, .reply = kNumber, \
      .args = {kKey, kFilter}, .help = "Remove every element that passes") \
  ON_STORE(kAlter, 30, HandleAlter, .name = "alter", .kind = kWrite, .reply = kDone, \
      .args = {kKey, kAlterations}, .traits = kTakesLong | kWorksInSlices, \
      .help = "Change the format or the limits of a list that is in use") \
  ON_STORE(kRename, 31, HandleRename, .name = "rename", .kind = kWrite, .reply = kDone, \
      .args = {kKey, kNewKey}, .options = kReplace, .help = "Give a list another key") \
  ON_STORE(kRmkey, 11, HandleRmkey, .name = "rmkey", .kind = kWrite, .reply = kDone, \
      .args = {kKey}, .help = "Remove a list") \
  ON_STORE(kRmprefix, 34, HandleRmprefix, .name = "rmprefix", .kind = kAdmin, .reply = kNumber, \
      .args = {kNonemptyPrefix, kKeySpace}, .traits = kChangesKeys | kTakesLong | kWorksInSlices, \
      .help = "Remove all lists, or all items, whose keys start with a prefix") \
  ON_STORE(kExpire, 18, HandleExpire, .name = "expire", .kind = kWrite, .reply = kDone, \
      .args = {kKey, kExptime}, .help = "Set a list's lifetime") \
  ON_LIST(kRange, 10, HandleRange, .name = "range", .kind = kRead, .reply = kRows, \
      .args = {kKey, kFilter, kFrom, kCount, kSelectionAndOrder}, .options = kPeek, \
      .tool_defaults = 4, .help = "Show a page; 100 rows by default") \
  ON_LIST(kNext, 16, HandleNext, .name = "next", .kind = kRead, .reply = kRows, \
      .args = {kKey, kValue, kFilter, kCount, kSelectionAndOrder}, .tool_defaults = 3, \
      .help = "Show the page after an element; 100 rows by default") \
  ON_LIST(kFind, 26, HandleFind, .name = "find", .kind = kRead, .reply = kRows, \
      .args = {kKey, kValue}, .help = "Show one element, hidden or not") \
  ON_LIST(kCount, 12, HandleCount, .name = "count", .kind = kRead, .reply = kNumber, \
      .args = {kKey, kFilter, kSelection}, .tool_defaults = 2, \
      .help = "Count the elements that pass") \
  ON_LIST(kRank, 15, HandleRank, .name = "rank", .kind = kRead, .reply = kNumber, \
      .args = {kKey, kValue, kFilter, kSelectionAndOrder}, .tool_defaults = 2, \
      .help = "Count the elements before one") \
  ON_STORE(kMerge, 29, HandleMerge, .name = "merge", .kind = kRead, .reply = kMergedRows, \
      .args = {kKeys, kFilter, kCount, kMergeCursor, kSelectionAndOrder}, .options = kUnique, \
      .help = "Show a page of several ordered lists as one; 100 rows by default") \
  ON_STORE(kLists, 19, HandleLists, .name = "lists", .kind = kRead, .reply = kCursorLines, \
      .args = {kCursor, kCount, kPrefix}, .traits = kForAllUsers, \
      .help = "Show the lists' keys, in no order") \
  ON_STORE(kItems, 33, HandleItems, .name = "items", .kind = kRead, .reply = kCursorLines, \
      .args = {kCursor, kCount, kPrefix}, .traits = kForAllUsers, \
      .help = "Show the items' keys, in no order") \
  ON_STORE(kStat, 3, HandleStat, .name = "stat", .kind = kRead, .reply = kPairs, \
      .args = {kOptionalKey}, .traits = kForAllUsers, .help = "Describe one list, or all") \
  ON_SERVER(kDigest, 23, HandleDigest, .name = "digest", .kind = kAdmin, .reply = kPairs, \
      .args = {kOptionalKey}, .traits = kTakesLong, \
      .help = "Show a checksum of one list, or all") \
  ON_STORE(kClean, 2, HandleClean, .name = "clean", .kind = kAdmin, .reply = kDone, \
      .args = {kOptionalKey}, .traits = kTakesLong | kWorksInSlices | kChangesServer, \
      .help = "Compact one list, or all") \
  ON_SERVER(kPing, 20, HandlePing, .name = "ping", .kind = kAdmin, .reply = kDone, \
      .traits = kForAllUsers, .help = "Check that the server answers") \
  ON_SERVER(kDump, 1, HandleDump, .name = "dump", .kind = kAdmin, .reply = kDone, \
      .traits = kTakesLong | kChangesServer, \
      .help = "Write a dump, and wait until it is on disk") \
  ON_SERVER(kConfig, 21, HandleConfig, .name = "config", .kind = kAdmin, .reply = kPairs, \
      .args = {kConfigWords}, .traits = kForAllUsers) \
  ON_SERVER(kRole, 22, HandleRole, .name = "role", .kind = kAdmin, .reply = kPairs, \
      .args = {kRoleWords}, .traits = kForAllUsers, .help = "Show the role in replication") \
  ON_SERVER(kCluster, 24, HandleCluster, .name = "cluster", .kind = kAdmin, .reply = kLines, \
      .traits = kForAllUsers, .help = "Show the table of the server's cluster") \
  ON_SERVER(kSteer, 25, HandleSteer, .name = "steer", .kind = kAdmin, .reply = kLines, \
      .args = {kAction, kData}, .traits = kChangesServer)
// clang-format on

// For the entries that a user of MEMLINK_COMMANDS has no handlers for.
#define MEMLINK_SKIP_COMMAND(...)

namespace memlink {

#define MEMLINK_OP(op, number, ...) op = (number),
enum class Op : uint8_t { MEMLINK_COMMANDS(MEMLINK_OP, MEMLINK_OP, MEMLINK_OP) };
#undef MEMLINK_OP

// A kind of argument. Every switch over these names them all, so the compiler shows where a new
// kind needs code.
enum class Arg : uint8_t {
  kNone,
  kKey,
  kNewKey,
  // These three stand on the line as a size, after the key if there is one. The bytes follow the
  // line.
  kValue,
  kData,
  kKeys,
  kMask,
  kDeltas,
  kFilter,
  kPosition,
  kFrom,
  kCursor,
  kMergeCursor,
  kCount,
  kTagAction,
  kEnd,
  kExptime,
  kLease,
  kListFormat,  // `valuelen maskformat` and the options of `create`.
  kAlterations,
  kConfigWords,
  kAction,
  kNonemptyPrefix,
  kKeySpace,  // `lists` or `items`.
  // The ones below may be left out.
  kOptionalKey,
  kPrefix,
  kSelection,
  kSelectionAndOrder,
  kRoleWords,
};

constexpr bool IsOptional(Arg arg) { return arg >= Arg::kOptionalKey; }

enum class Kind : uint8_t {
  kRead,   // Reads lists, or the keys of items.
  kWrite,  // Changes lists, and is logged.
  kAdmin,
};

enum class ReplyForm : uint8_t {
  kDone,         // 200
  kNumber,       // 200 <n>
  kRows,         // 600, with elements
  kLines,        // 600, with lines of text
  kPairs,        // 600, with `name value` lines
  kCursorLines,  // 600, with a cursor on a line, and then lines of text
  kMergedRows,   // 600, with a cursor on a line, and then rows that each follow a number
  kKeyedRows,    // 600, with a key on a line and then rows, or with nothing
};

struct CommandSpec {
  enum Trait : uint8_t {
    kAddsData = 1,       // A write that a memory limit refuses.
    kChangesServer = 2,  // Not a write, but refused on a read-only port all the same.
    kTakesLong = 4,      // As long as the data is large, so clients wait longer for it.
    kWorksInSlices = 8,  // It lets go of its list now and then, so other commands need not wait.
    kTakesRowsOut = 16,  // A write that must not be sent in a way that drops its reply.
    kMayRepeat = 32,     // A write that loses nothing if it runs twice, so a `get` may carry it.
    kChangesKeys = 64,   // Not logged itself, but it makes writes to many keys, which are.
    // Without a key it is for admins, unless it has this trait and changes nothing.
    kForAllUsers = 128,
  };
  // The words that may follow the arguments, in any order.
  enum Option : uint8_t {
    kIf = 1,
    kCreating = 2,
    kSkip = 4,
    kUnique = 8,
    kReplace = 16,
    kWait = 32,
    kOr = 64,
    kPeek = 128
  };

  Op op = {};
  bool runs_on_server = false;
  std::string_view name = {};  // NOLINT(*-member-init)
  Kind kind = Kind::kAdmin;
  ReplyForm reply = ReplyForm::kDone;
  std::array<Arg, 5> args = {};  // In the order of the request line.
  int options = 0;
  int traits = 0;
  int tool_defaults = 0;  // How many of the last arguments `memlink` has a default for.
  // Without it, `memlink` does not offer the command.
  std::string_view help = {};  // NOLINT(*-member-init)

  constexpr bool has(Arg arg) const { return std::ranges::find(args, arg) != args.end(); }
  constexpr bool has(Trait trait) const { return (traits & trait) != 0; }
  constexpr bool has(Option option) const { return (options & option) != 0; }
  constexpr bool changes_data() const { return kind == Kind::kWrite || has(kChangesKeys); }
  constexpr size_t required_args() const {
    return std::ranges::count_if(args,
                                 [](Arg arg) { return arg != Arg::kNone && !IsOptional(arg); });
  }
  constexpr bool has_value() const { return args[1] == Arg::kValue; }
  constexpr bool has_rows() const { return args[1] == Arg::kData && kind == Kind::kWrite; }
  constexpr bool has_keys() const { return args[0] == Arg::kKeys; }
  constexpr bool has_data() const { return has_value() || args[1] == Arg::kData || has_keys(); }
};

struct OptionSpec {
  CommandSpec::Option option;
  std::string_view usage;  // What follows an equals sign stands for a value.
  bool repeats = false;
};

inline constexpr OptionSpec kOptions[] = {
    {CommandSpec::kIf, "if=FILTER"},    {CommandSpec::kCreating, "create=FORMAT"},
    {CommandSpec::kSkip, "skip"},       {CommandSpec::kUnique, "unique"},
    {CommandSpec::kReplace, "replace"}, {CommandSpec::kPeek, "peek"},
    {CommandSpec::kWait, "wait=SPAN"},  {CommandSpec::kOr, "or=KEY", /*repeats=*/true}};

inline constexpr auto kCommands = [] {
  using enum Arg;
  using enum Kind;
  using enum ReplyForm;
  using enum CommandSpec::Option;
  using enum CommandSpec::Trait;
#define MEMLINK_SPEC(id, number, handler, ...) CommandSpec{.op = Op::id, __VA_ARGS__},
#define MEMLINK_SERVER_SPEC(id, number, handler, ...) \
  CommandSpec{.op = Op::id, .runs_on_server = true, __VA_ARGS__},
  return std::array{MEMLINK_COMMANDS(MEMLINK_SPEC, MEMLINK_SPEC, MEMLINK_SERVER_SPEC)};
#undef MEMLINK_SPEC
#undef MEMLINK_SERVER_SPEC
}();

// Number 0 is that of a Command that has not been parsed.
inline constexpr auto kCommandsByNumber = [] {
  std::array<CommandSpec, kCommands.size() + 1> specs;
  for (const CommandSpec& spec : kCommands) specs.at(static_cast<size_t>(spec.op)) = spec;
  return specs;
}();

constexpr const CommandSpec& SpecOf(Op op) { return kCommandsByNumber[static_cast<size_t>(op)]; }

// Both return null if there is no such command. Names match in any letter case.
const CommandSpec* FindCommand(std::string_view name);
const CommandSpec* FindCommand(uint8_t number);

// How a request carries its value, its rows or its keys.
enum class Encoding : uint8_t {
  kText,  // After its line, on which a size stands for them.
  kResp,  // Among its words: a value in that same place, and rows or keys last, after their count.
};

// In RESP, this comes before a command's name.
inline constexpr std::string_view kRespPrefix = "ml.";
// As in ML.RANGE.
std::string RespNameOf(const CommandSpec& spec);

// The words that may follow the arguments, as in " [wait=SPAN] [or=KEY]...".
std::string UsageOfOptions(const CommandSpec& spec);
// The request line, as in "rank key bytes filter [tagged|all] [desc]".
std::string UsageOf(const CommandSpec& spec, Encoding encoding = Encoding::kText);
// Only what follows the name, with a space before each word.
std::string UsageOfArgs(const CommandSpec& spec, Encoding encoding);

inline ReplyForm ReplyFormOf(const Command& command) {
  return command.sets ? ReplyForm::kDone : SpecOf(command.op).reply;
}

inline bool AddsData(const Command& command) {
  return SpecOf(command.op).has(CommandSpec::kAddsData);
}

// Whether a command may change data, files or settings.
inline bool ChangesAnything(const Command& command) {
  const CommandSpec& spec = SpecOf(command.op);
  return spec.changes_data() || spec.has(CommandSpec::kChangesServer) || command.sets;
}

}  // namespace memlink
