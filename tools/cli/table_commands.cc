// Turns the tool's arguments into a request by the table of commands, and shows the reply.
#include "tools/cli/table_commands.h"

#include <fmt/format.h>

#include "client/cpp/call.h"
#include "wire/list_options.h"

namespace memlink::client {

struct detail::CallRunner {
  static void Run(Client& client, Call& call) { client.RunOne(call); }
};

}  // namespace memlink::client

namespace memlink::cli {
namespace {

// How the tool takes an argument: by a name in capitals, or as one of some keywords.
struct ToolArg {
  std::string_view usage;
  std::string_view fallback = {};  // NOLINT(*-member-init)
};

ToolArg ToolArgOf(Arg arg) {
  switch (arg) {
    case Arg::kKey:
    case Arg::kOptionalKey:
      return {"KEY"};
    case Arg::kNewKey:
      return {"NEWKEY"};
    case Arg::kValue:
    case Arg::kData:
      return {"VALUE"};
    case Arg::kMask:
      return {"MASK", "*"};
    case Arg::kDeltas:
      return {"DELTAS"};
    case Arg::kFilter:
      return {"FILTER", "*"};
    case Arg::kPosition:
      return {"POS", "0"};
    case Arg::kFrom:
      return {"FROM", "0"};
    case Arg::kCursor:
      return {"CURSOR", "0"};
    case Arg::kCount:
      return {"COUNT", "1"};
    case Arg::kTagAction:
      return {"del|reverse", "del"};
    case Arg::kEnd:
      return {"head|tail", "head"};
    case Arg::kExptime:
      return {"LIFETIME"};
    case Arg::kLease:
      return {"LEASE"};
    case Arg::kAction:
      return {"ACTION"};
    case Arg::kPrefix:
    case Arg::kNonemptyPrefix:
      return {"PREFIX"};
    case Arg::kKeySpace:
      return {"lists|items"};
    case Arg::kSelection:
      return {"tagged|all"};
    case Arg::kSelectionAndOrder:
      return {"tagged|all desc"};
    case Arg::kAlterations:
      return {
          "valuelen=N maskformat=WIDTHS max=N drop=head|drop=tail|drop=none max_age=SPAN "
          "attempts=N"};
    // A command with one of these has code of its own in commands.cc.
    case Arg::kKeys:
    case Arg::kMergeCursor:
    case Arg::kListFormat:
    case Arg::kConfigWords:
    case Arg::kRoleWords:
    case Arg::kNone:
      break;
  }
  return {};
}

// Adds what was given for the argument, or else its fallback.
void AddWords(const ToolArg& arg, const Arguments& given, std::vector<std::string>& words) {
  const size_t before = words.size();
  for (const std::string_view name : NamesIn(arg.usage)) {
    if (given.Has(name)) words.emplace_back(given.Text(name));
  }
  for (const std::string_view keyword : KeywordsIn(arg.usage)) {
    for (const std::string& word : given.keywords()) {
      if (given.Has(keyword) && word.starts_with(StemOf(keyword))) words.push_back(word);
    }
  }
  if (words.size() == before && !arg.fallback.empty()) words.emplace_back(arg.fallback);
}

// Whether it reads a page whose size is left to the tool.
bool HasDefaultPage(const CommandSpec& spec, const Arguments& given) {
  return spec.kind == Kind::kRead && spec.has(Arg::kCount) && !given.Has("COUNT");
}

std::shared_ptr<client::Call> CallOf(const CommandSpec& spec, const Arguments& given) {
  std::optional<std::string_view> key;
  std::optional<std::string_view> data;
  std::vector<std::string> words;
  for (const Arg arg : spec.args) {
    if (arg == Arg::kKey || arg == Arg::kOptionalKey) {
      if (given.Has("KEY")) key = given.key();
    } else if (arg == Arg::kValue || arg == Arg::kData) {
      data = given.value();
    } else if (arg == Arg::kCount && HasDefaultPage(spec, given)) {
      // One more, to tell whether the page is all there is.
      words.push_back(std::to_string(kDefaultPageRows + 1));
    } else {
      AddWords(ToolArgOf(arg), given, words);
    }
  }
  for (const OptionSpec& option : kOptions) {
    if (spec.has(option.option)) AddWords({option.usage}, given, words);
  }
  return client::detail::MakeCall(spec.name, key, words, data);
}

}  // namespace

Result<> ShowPage(const Context& context, Result<std::vector<client::Row>> page,
                  std::optional<uint64_t> first, bool is_default_page) {
  MEMLINK_CLIENT_TRY(page);
  const bool cut = is_default_page && page.value().size() > kDefaultPageRows;
  if (cut) page.value().resize(kDefaultPageRows);
  context.output.Rows(page.value(), first);
  MEMLINK_CLIENT_TRY(Flush());
  if (cut && !context.output.json) Tell("more rows follow; give a COUNT");
  return {};
}

std::string ToolUsageOf(const CommandSpec& spec) {
  const auto count = std::ranges::find(spec.args, Arg::kNone) - spec.args.begin();
  std::string usage;
  for (int i = 0; i < count; ++i) {
    const bool is_optional = IsOptional(spec.args[i]) || spec.args[i] == Arg::kAlterations ||
                             i >= count - spec.tool_defaults;
    for (Splitter parts(ToolArgOf(spec.args[i]).usage, ' '); !parts.done();) {
      usage += usage.empty() ? "" : " ";
      usage += is_optional ? fmt::format("[{}]", parts.Next()) : std::string(parts.Next());
    }
  }
  return usage + UsageOfOptions(spec);
}

void WarnAboutFormat(const Context& context, std::string_view format) {
  ListOptions options;
  if (context.output.json || format.find("drop=") != std::string_view::npos ||
      !ParseListFormat(format, options).ok() || WarningAboutDrop(options).empty()) {
    return;
  }
  Tell(WarningAboutDrop(options));
}

Result<> RunTableCommand(const CommandSpec& spec, const Context& context) {
  const std::shared_ptr<client::Call> call = CallOf(spec, context.arguments);
  client::detail::CallRunner::Run(context.client, *call);
  if (!call->error) WarnAboutFormat(context, context.arguments.Text("create=FORMAT"));
  switch (spec.reply) {
    case ReplyForm::kDone:
      return Show(context, client::ValueOf<void>(*call));
    case ReplyForm::kNumber:
      return Show(context, client::ValueOf<uint64_t>(*call));
    case ReplyForm::kLines:
    case ReplyForm::kPairs:
    case ReplyForm::kCursorLines:
      return Show(context, client::ValueOf<client::Fields>(*call));
    case ReplyForm::kKeyedRows:
      return Show(context, client::ValueOf<client::Claimed>(*call));
    case ReplyForm::kRows:
    case ReplyForm::kMergedRows:
      break;
  }
  std::optional<uint64_t> first;
  if (spec.has(Arg::kFrom)) first = context.arguments.Number("FROM", uint64_t{0});
  return ShowPage(context, client::ValueOf<std::vector<client::Row>>(*call), first,
                  HasDefaultPage(spec, context.arguments));
}

}  // namespace memlink::cli
