// Checks the options of `memlink import` and `memlink export`, and runs their steps.
#include "tools/transfer/transfer.h"

#include <fmt/format.h>
#include <fmt/ranges.h>
#include <unistd.h>

#include <algorithm>
#include <initializer_list>

#include "base/text.h"
#include "base/utf8.h"
#include "tools/transfer/csv_export.h"
#include "tools/transfer/export_format.h"
#include "tools/transfer/exporter.h"
#include "tools/transfer/import_plan.h"
#include "tools/transfer/import_writer.h"
#include "tools/transfer/table_reader.h"

namespace memlink::transfer {
namespace {

Status CheckChoice(std::string_view flag, std::string_view word,
                   std::initializer_list<std::string_view> choices) {
  if (word.empty() || std::ranges::find(choices, word) != choices.end()) return {};
  return BadArgument(fmt::format("{} is {}, but must be one of {}", flag, Quote(word),
                                 fmt::join(choices.begin(), choices.end(), ", ")));
}

Status CheckOptions(const ImportOptions& options) {
  MEMLINK_TRY(CheckChoice("--if-exists", options.if_exists, {"fail", "skip", "replace", "append"}));
  MEMLINK_TRY(
      CheckChoice("--format", options.format, {"jsonl", "csv", "tsv", "mysql", "postgres"}));
  MEMLINK_TRY(CheckChoice("--spaces", options.spaces, {"keep", "trim"}));
  if (!options.key.empty() && !options.key_column.empty()) {
    return BadArgument("give either --key or --key-column");
  }
  return {};
}

IfExists IfExistsOf(const ImportOptions& options) {
  if (options.if_exists == "skip") return IfExists::kSkip;
  if (options.if_exists == "replace") return IfExists::kReplace;
  return options.if_exists == "append" ? IfExists::kAppend : IfExists::kFail;
}

Status RefuseTableOptions(const ImportOptions& options) {
  const std::pair<const char*, bool> flags[] = {
      {"--key-column", !options.key_column.empty()},
      {"--key", !options.key.empty()},
      {"--value-column", !options.value_column.empty()},
      {"--mask-column", !options.mask_columns.empty()},
      {"--tag-column", !options.tag_column.empty()},
      {"--ignore-column", !options.ignored_columns.empty()},
      {"--skip-empty", options.skip_empty},
      {"--queue", options.list.queue},
      {"--attempts", !options.list.attempts.empty()},
      {"--no-header", options.no_header},
      {"--delimiter", !options.delimiter.empty()},
      {"--spaces", !options.spaces.empty()},
      {"--valuelen", !options.list.valuelen.empty()},
      {"--maskformat", !options.list.maskformat.empty()},
      {"--unique", options.list.unique},
      {"--sorted", options.list.sorted},
      {"--order", !options.list.order.empty()},
      {"--max-age", !options.list.max_age.empty()},
      {"--max", !options.list.max.empty()},
      {"--drop", !options.list.drop.empty()},
  };
  for (const auto& [flag, is_given] : flags) {
    if (!is_given) continue;
    return BadArgument(fmt::format(
        "{} is for tables, but this reads as JSON Lines; if it is a table, give --format", flag));
  }
  return {};
}

Status ReadInput(TextInput& input, const ImportOptions& options, const ImportRun& run,
                 ImportPlan& plan) {
  MEMLINK_TRY(input.Open(options.path, options.encoding));
  const std::string_view start = TrimBlanks(input.text());
  // It is what a command that failed leaves in a pipe.
  if (start.empty() && input.ended()) return BadArgument(input.name() + " is empty");
  if (options.format.empty() && start.starts_with('[') &&
      TrimBlanks(start.substr(1)).starts_with('{')) {
    return BadArgument(input.name() + " is a JSON array; pipe it through jq -c '.[]'");
  }
  if (options.format.empty() ? start.starts_with('{') : options.format == "jsonl") {
    MEMLINK_TRY(RefuseTableOptions(options));
    MEMLINK_TRY(ReadExport(input, options.key_prefix, run.console, plan));
  } else {
    MEMLINK_TRY(ReadTable(input, options, run.console, run.left_out, plan));
  }
  return plan.Flush();
}

}  // namespace

std::string ImportSummary::ToString() const {
  std::string text = dry_run ? fmt::format("would import {}", Counted(elements, "element"))
                             : fmt::format("imported {} and made {}", Counted(elements, "element"),
                                           Counted(lists, "list"));
  if (left_out.total() != 0) {
    text += fmt::format(", leaving out {} ({})", Counted(left_out.total(), "element"),
                        left_out.ToString());
  }
  if (displaced != 0) {
    text += fmt::format("; {} {} off lists that existed, as these reached their max",
                        Counted(displaced, "element"), dry_run ? "would fall" : "fell");
  }
  return text;
}

std::string ImportSummary::ToJson() const {
  std::string json = fmt::format(R"({{"dry_run":{},"lists":{},"elements":{},"skipped":{})", dry_run,
                                 lists, elements, left_out.total());
  if (displaced != 0) json += fmt::format(R"(,"displaced":{})", displaced);
  return json + "}";
}

client::Result<ImportSummary> Import(client::Client& client, const ImportOptions& options) {
  Link link(client);
  if (const Status status = CheckOptions(options); !status.ok()) return link.ToError(status);
  // So that nobody waits for a long input to learn that there is no server.
  if (const client::Result<> ping = client.Ping(); !ping.ok()) return ping.error();

  Console console(/*wants_progress=*/true);
  TextInput input;
  Spool spool;
  ImportSummary summary;
  const ImportRun run{
      link, console, input, summary.left_out, IfExistsOf(options), options.skip_duplicates};
  ImportPlan plan(run, options.dry_run ? nullptr : &spool);
  ImportWriter writer(run, plan);
  Status status = ReadInput(input, options, run, plan);
  if (status.ok() && !options.dry_run) status = writer.Write(spool);
  if (!status.ok()) {
    return link.ToError(
        {status.code(), fmt::format("{} ({})", status.message(), writer.DescribeStop())});
  }
  const ImportCount& count = options.dry_run ? plan.count() : writer.count();
  summary.dry_run = options.dry_run;
  summary.lists = writer.lists();
  summary.elements = count.added() - count.dropped();
  summary.left_out.Add("beyond max", count.dropped());
  summary.displaced = count.displaced();
  return summary;
}

client::Result<> Export(client::Client& client, const ExportOptions& options) {
  Link link(client);
  Console console(/*wants_progress=*/isatty(STDOUT_FILENO) == 0);
  if (const Status status = CheckChoice("--format", options.format, {"jsonl", "csv"}); !status.ok())
    return link.ToError(status);
  CsvWriter csv;
  JsonLinesWriter json_lines;
  Exporter exporter(link, console,
                    options.format == "csv" ? static_cast<ExportWriter&>(csv) : json_lines);
  if (const Status status = exporter.Run(options.prefix); !status.ok()) return link.ToError(status);
  if (exporter.changed_lists() == 0) return {};
  return client::Error{
      client::ErrorKind::kTryAgain, "CHANGED",
      fmt::format("the export may lack or repeat elements of {}; try again, or export from a "
                  "server that was started on a backup",
                  Counted(exporter.changed_lists(), "list"))};
}

}  // namespace memlink::transfer
