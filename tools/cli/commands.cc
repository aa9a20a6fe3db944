// The tool's commands: those of the server's table, and its own.
#include "tools/cli/commands.h"

#include <fmt/format.h>

#include "tools/cli/cluster_report.h"
#include "tools/cli/dead_jobs.h"
#include "tools/cli/hints.h"
#include "tools/cli/prefixes.h"
#include "tools/cli/table_commands.h"
#include "tools/transfer/transfer.h"

namespace memlink::cli {
namespace {

using client::Row;

constexpr bool kForItems = true;

Error NoItem(const Context& context) {
  return {client::ErrorKind::kRequest, "NO_ITEM",
          "there is no item " + Quote(context.arguments.key())};
}

template <typename T>
Result<> ShowHit(const Context& context, Result<std::optional<T>> result) {
  MEMLINK_CLIENT_TRY(result);
  std::optional<T>& hit = result.value();
  return hit ? Show(context, Result<T>(std::move(*hit))) : NoItem(context);
}

Result<> ShowUnless(const Context& context, const Result<bool>& done, const Error& refusal) {
  MEMLINK_CLIENT_TRY(done);
  return Show(context, done.value() ? Result<>() : refusal);
}

Result<> Create(const Context& context) {
  const Arguments& given = context.arguments;
  std::string format =
      fmt::format("{}/{}", given.Text("VALUELEN", "255"), given.Text("MASKFORMAT", "0"));
  for (const std::string& keyword : given.keywords()) format += "/" + keyword;
  MEMLINK_CLIENT_TRY(context.client.Create(given.key(), format));
  WarnAboutFormat(context, format);
  return Show(context, Result<>());
}

Result<> Minsert(const Context& context) {
  const Arguments& given = context.arguments;
  const std::vector<std::string>& more = given.rest();
  if (more.size() % 2 != 0) return BadRequest("each VALUE needs a MASK, which may be *");
  std::vector<Row> rows = {{std::string(given.value()), std::string(given.Text("MASK"))}};
  for (size_t i = 0; i < more.size(); i += 2) rows.push_back({more[i], more[i + 1]});
  const int64_t position = given.Number("POS", int64_t{0});
  const std::string_view format = given.Text("create=FORMAT");
  const Result<uint64_t> count =
      given.Has("skip") ? context.client.MinsertNew(given.key(), rows, position, format)
                        : context.client.Minsert(given.key(), rows, position, format);
  if (count.ok()) WarnAboutFormat(context, format);
  return Show(context, count);
}

Result<> Merge(const Context& context) {
  using client::Select;
  const Arguments& given = context.arguments;
  std::vector<std::string> keys = given.rest();
  keys.emplace(keys.begin(), given.key());
  const client::Query query = {std::string(given.Text("filter=FILTER", "*")),
                               given.Has("all")      ? Select::kAll
                               : given.Has("tagged") ? Select::kTagged
                                                     : Select::kVisible,
                               given.Has("desc")};
  const Result<client::MergedPage> page =
      context.client.Merge(keys, given.Number("count=N", kDefaultPageRows),
                           given.Text("cursor=CURSOR", "0"), query, given.Has("unique"));
  MEMLINK_CLIENT_TRY(page);
  return context.output.Merged(page.value(), keys);
}

Result<> Import(const Context& context) {
  transfer::ImportOptions options = context.options.import;
  options.path = context.arguments.Text("FILE");
  const Result<transfer::ImportSummary> result = transfer::Import(context.client, options);
  MEMLINK_CLIENT_TRY(result);
  const transfer::ImportSummary& summary = result.value();
  Print((context.output.json ? summary.ToJson() : summary.ToString()) + "\n");
  return summary.CheckComplete();
}

Result<> Export(const Context& context) {
  const std::string prefix(context.arguments.Text("PREFIX"));
  const Result<uint64_t> lists =
      transfer::Export(context.client, {prefix, context.options.export_format});
  MEMLINK_CLIENT_TRY(lists);
  if (lists.value() == 0) HintAtPattern(context.output, prefix);
  return {};
}

int64_t ExptimeIn(const Context& c) { return c.arguments.Number("EXPTIME", int64_t{0}); }
uint32_t FlagsIn(const Context& c) { return c.arguments.Number("FLAGS", uint32_t{0}); }
uint64_t StepIn(const Context& c) { return c.arguments.Number("BY", uint64_t{1}); }

// The commands that the table lacks, or that need more than RunTableCommand does. An empty summary
// stands for the table's.
struct OwnCommand {
  std::string_view name;
  std::string_view usage;
  std::string_view summary;
  Result<> (*run)(const Context& context);
  bool is_for_items = false;
};

constexpr OwnCommand kOwnCommands[] = {
    {"create",
     "KEY [VALUELEN] [MASKFORMAT] [unique] [sorted] [order=FIELDS] [max=N] "
     "[drop=head|drop=tail|drop=none] [max_age=SPAN] [queue] [attempts=N]",
     "", Create},
    {"minsert", "KEY POS VALUE MASK ... [create=FORMAT] [skip]", "", Minsert},
    {"merge", "KEY ... [filter=FILTER] [count=N] [cursor=CURSOR] [tagged|all] [desc] [unique]", "",
     Merge},
    {"lists", "[PREFIX]", "",
     [](const Context& c) { return ShowKeys(c, client::KeySpace::kLists); }},
    {"items", "[PREFIX]", "",
     [](const Context& c) { return ShowKeys(c, client::KeySpace::kItems); }, kForItems},
    {"rmprefix", "PREFIX lists|items", "", RemovePrefix},
    {"dead", "KEY [FROM] [COUNT]", "Show a queue's dead jobs; 100 by default", ShowDeadJobs},
    {"revive", "KEY [VALUE]", "Make a queue's dead jobs due again: all, or those with a value",
     ReviveDeadJobs},
    {"import", "FILE", "Load lists from an export, a table or a running Redis", Import},
    {"export", "[PREFIX]", "Write lists as JSON Lines or CSV", Export},
    {"get", "KEY", "Show a key-value item",
     [](const Context& c) { return ShowHit(c, c.client.Get(c.arguments.key())); }, kForItems},
    {"set", "KEY VALUE [EXPTIME] [FLAGS]", "Store an item",
     [](const Context& c) {
       return Show(c,
                   c.client.Set(c.arguments.key(), c.arguments.value(), ExptimeIn(c), FlagsIn(c)));
     },
     kForItems},
    {"add", "KEY VALUE [EXPTIME] [FLAGS]", "Store an item that does not exist",
     [](const Context& c) {
       const std::string_view key = c.arguments.key();
       return ShowUnless(
           c, c.client.Add(key, c.arguments.value(), ExptimeIn(c), FlagsIn(c)),
           {client::ErrorKind::kRequest, "EXISTS", "there is already an item " + Quote(key)});
     },
     kForItems},
    {"replace", "KEY VALUE [EXPTIME] [FLAGS]", "Store an item that exists",
     [](const Context& c) {
       return ShowUnless(
           c, c.client.Replace(c.arguments.key(), c.arguments.value(), ExptimeIn(c), FlagsIn(c)),
           NoItem(c));
     },
     kForItems},
    {"delete", "KEY", "Remove an item",
     [](const Context& c) { return ShowUnless(c, c.client.Delete(c.arguments.key()), NoItem(c)); },
     kForItems},
    {"touch", "KEY EXPTIME", "Set an item's lifetime",
     [](const Context& c) {
       return ShowUnless(c, c.client.Touch(c.arguments.key(), ExptimeIn(c)), NoItem(c));
     },
     kForItems},
    {"incr", "KEY [BY]", "Add to an item's number",
     [](const Context& c) { return ShowHit(c, c.client.Incr(c.arguments.key(), StepIn(c))); },
     kForItems},
    {"decr", "KEY [BY]", "Subtract from an item's number",
     [](const Context& c) { return ShowHit(c, c.client.Decr(c.arguments.key(), StepIn(c))); },
     kForItems},
    {"top", "", "Watch rates, memory, queues, dumps and replication",
     [](const Context& c) { return RunTop(c.server, c.options.top, c.output); }},
    {"stats", "[GROUP]", "Show the server's statistics",
     [](const Context& c) { return Show(c, c.client.Stats(c.arguments.Text("GROUP"))); }},
    {"config get", "[NAME]", "Show one setting, or all",
     [](const Context& c) -> Result<> {
       const Result<client::Fields> settings = c.client.ConfigGet(c.arguments.Text("NAME"));
       MEMLINK_CLIENT_TRY(settings);
       c.output.Fields(settings.value(), /*all_text=*/true);
       return {};
     }},
    {"config set", "NAME VALUE [UNIT]", "Change a setting",
     [](const Context& c) {
       std::string value(c.arguments.value());
       if (c.arguments.Has("UNIT")) value.append(" ").append(c.arguments.Text("UNIT"));
       return Show(c, c.client.ConfigSet(c.arguments.Text("NAME"), value));
     }},
    {"role", "", "", [](const Context& c) { return Show(c, c.client.Role()); }},
    {"role master", "", "Make the server a master",
     [](const Context& c) { return Show(c, c.client.RoleMaster()); }},
    {"role slave", "ADDRESS [force]", "Make the server follow a master",
     [](const Context& c) {
       return Show(c, c.client.RoleSlave(c.arguments.Text("ADDRESS"), c.arguments.Has("force")));
     }},
    {"cluster", "", "", [](const Context& c) { return ShowCluster(c.server, c.output); }},
    {"bucket", "KEY", "Show a key's bucket, and its shard and master",
     [](const Context& c) { return ShowBucket(c.server, c.arguments.key(), c.output); }},
    {"help", "[COMMAND] ...", "Describe one command, or list all", nullptr},
    {"quit", "", "Leave the shell", nullptr},
};

// In the order of the table, and then the rest.
std::vector<Command> MakeCommands() {
  std::vector<Command> commands;
  const auto add_own = [&](const CommandSpec* spec) {
    const size_t before = commands.size();
    for (const OwnCommand& own : kOwnCommands) {
      if (memlink::FindCommand(Splitter(own.name, ' ').Next()) != spec) continue;
      commands.push_back({own.name, std::string(own.usage),
                          own.summary.empty() && spec != nullptr ? spec->help : own.summary,
                          own.run, own.is_for_items});
    }
    return commands.size() != before;
  };
  for (const CommandSpec& spec : kCommands) {
    if (add_own(&spec) || spec.help.empty()) continue;
    commands.push_back({spec.name, ToolUsageOf(spec), spec.help, [&spec](const Context& context) {
                          return RunTableCommand(spec, context);
                        }});
  }
  add_own(nullptr);
  return commands;
}

}  // namespace

std::span<const Command> Commands() {
  static const std::vector<Command> commands = MakeCommands();
  return commands;
}

const Command* FindCommand(std::span<const std::string> words) {
  const Command* found = nullptr;
  if (words.empty()) return found;
  const std::string_view first = IsWord(words[0], "exit") ? std::string_view("quit") : words[0];
  for (const Command& command : Commands()) {
    Splitter name(command.name, ' ');
    if (!IsWord(first, name.Next())) continue;
    if (name.done()) {
      found = &command;
    } else if (words.size() > 1 && IsWord(words[1], name.Next())) {
      return &command;
    }
  }
  return found;
}

size_t WordsInName(const Command& command) {
  return command.name.find(' ') == std::string_view::npos ? 1 : 2;
}

std::string UsageOf(const Command& command) {
  return fmt::format("{}{}{}", command.name, command.usage.empty() ? "" : " ", command.usage);
}

}  // namespace memlink::cli
