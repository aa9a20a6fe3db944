// Checks the options of `memlink import` and `memlink export`, and runs their steps.
#include "tools/transfer/transfer.h"

#include <fmt/format.h>
#include <fmt/ranges.h>
#include <unistd.h>

#include <algorithm>
#include <initializer_list>
#include <tuple>

#include "base/text.h"
#include "base/utf8.h"
#include "client/cpp/call.h"
#include "tools/transfer/csv_export.h"
#include "tools/transfer/export_format.h"
#include "tools/transfer/exporter.h"
#include "tools/transfer/import_plan.h"
#include "tools/transfer/import_writer.h"
#include "tools/transfer/redis_reader.h"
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
  for (const std::string& type : options.redis.types)
    MEMLINK_TRY(CheckChoice("--type", type, {"list", "zset"}));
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

// The kinds of input, as bits.
enum InputKind : uint8_t { kTableInput = 1, kJsonInput = 2, kRedisInput = 4 };

Status RefuseOptionsNotFor(InputKind kind, const ImportOptions& options) {
  constexpr int kFiles = kTableInput | kJsonInput;
  constexpr int kUndescribed = kTableInput | kRedisInput;
  const ListFlags& list = options.list;
  const RedisFlags& redis = options.redis;
  const std::tuple<const char*, bool, int> flags[] = {
      {"--format", !options.format.empty(), kFiles},
      {"--encoding", !options.encoding.empty(), kFiles},
      {"--key-column", !options.key_column.empty(), kTableInput},
      {"--key", !options.key.empty(), kTableInput},
      {"--value-column", !options.value_column.empty(), kTableInput},
      {"--mask-column", !options.mask_columns.empty(), kTableInput},
      {"--tag-column", !options.tag_column.empty(), kTableInput},
      {"--ignore-column", !options.ignored_columns.empty(), kTableInput},
      {"--no-header", options.no_header, kTableInput},
      {"--delimiter", !options.delimiter.empty(), kTableInput},
      {"--spaces", !options.spaces.empty(), kTableInput},
      {"--unique", list.unique, kTableInput},
      {"--sorted", list.sorted, kTableInput},
      {"--queue", list.queue, kTableInput},
      {"--attempts", !list.attempts.empty(), kTableInput},
      {"--skip-empty", options.skip_empty, kUndescribed},
      {"--valuelen", !list.valuelen.empty(), kUndescribed},
      {"--maskformat", !list.maskformat.empty(), kUndescribed},
      {"--order", !list.order.empty(), kUndescribed},
      {"--max-age", !list.max_age.empty(), kUndescribed},
      {"--max", !list.max.empty(), kUndescribed},
      {"--drop", !list.drop.empty(), kUndescribed},
      {"--pattern", !redis.pattern.empty(), kRedisInput},
      {"--type", !redis.types.empty(), kRedisInput},
      {"--score-scale", !redis.score_scale.empty(), kRedisInput},
      {"--round-scores", redis.round_scores, kRedisInput},
      {"--redis-password-file", !redis.password_file.empty(), kRedisInput},
      {"--redis-tls-ca", !redis.tls_ca.empty(), kRedisInput},
      {"--redis-tls-cert", !redis.tls_cert.empty(), kRedisInput},
      {"--redis-tls-key", !redis.tls_key.empty(), kRedisInput},
      {"--redis-tls-hostname", !redis.tls_hostname.empty(), kRedisInput},
  };
  for (const auto& [flag, is_given, kinds] : flags) {
    if (!is_given || (kinds & kind) != 0) continue;
    if (kinds == kRedisInput)
      return BadArgument(
          fmt::format("{} needs a URL such as redis://HOST:PORT in place of a file", flag));
    if (kind == kRedisInput)
      return BadArgument(fmt::format("{} is for files, and not for Redis", flag));
    return BadArgument(fmt::format(
        "{} is for tables, but this reads as JSON Lines; if it is a table, give --format", flag));
  }
  return {};
}

Status ReadFile(TextInput& input, const ImportOptions& options, const ImportRun& run,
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
    MEMLINK_TRY(RefuseOptionsNotFor(kJsonInput, options));
    return ReadExport(input, options.key_prefix, run.console, plan);
  }
  MEMLINK_TRY(RefuseOptionsNotFor(kTableInput, options));
  return ReadTable(input, options, run.console, run.left_out, plan);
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
  if (rounded_scores != 0) text += fmt::format(", rounding {}", Counted(rounded_scores, "score"));
  if (displaced != 0) {
    text += fmt::format("; {} {} off lists that existed, as these reached their max",
                        Counted(displaced, "element"), dry_run ? "would fall" : "fell");
  }
  return text;
}

std::string ImportSummary::ToJson() const {
  std::string json = fmt::format(R"({{"dry_run":{},"lists":{},"elements":{},"skipped":{})", dry_run,
                                 lists, elements, left_out.total());
  for (const auto& [name, count] : {std::pair("displaced", displaced),
                                    {"skipped_keys", left_out_keys.total()},
                                    {"rounded_scores", rounded_scores}}) {
    if (count != 0) json += fmt::format(R"(,"{}":{})", name, count);
  }
  return json + "}";
}

client::Result<> ImportSummary::CheckComplete() const {
  if (left_out_keys.total() == 0) return {};
  return client::Error{
      client::ErrorKind::kRequest, "INCOMPLETE",
      fmt::format("{} out {} of Redis ({})", dry_run ? "would leave" : "left",
                  Counted(left_out_keys.total(), "key"), left_out_keys.ToString())};
}

client::Result<ImportSummary> Import(client::Client& client, const ImportOptions& options) {
  Link link(client);
  const bool is_redis = IsUrl(options.path);
  MEMLINK_CLIENT_TRY(link.ToResult(CheckOptions(options)));
  if (is_redis) MEMLINK_CLIENT_TRY(link.ToResult(RefuseOptionsNotFor(kRedisInput, options)));
  // So that nobody waits for a long input to learn that there is no server.
  MEMLINK_CLIENT_TRY(client.Ping());

  Console console(/*wants_progress=*/true);
  ImportSummary summary;
  TextInput file;
  RedisReader redis(options, link, console, summary.left_out);
  const IfExists if_exists = IfExistsOf(options);
  // A copy from Redis has no line from which to go on, so it must leave no half of a list.
  const bool builds_aside =
      is_redis ? if_exists != IfExists::kAppend : if_exists == IfExists::kReplace;
  const ImportRun run{link,
                      console,
                      is_redis ? static_cast<ImportSource&>(redis) : file,
                      summary.left_out,
                      if_exists,
                      options.skip_duplicates,
                      builds_aside};
  Spool spool;
  ImportPlan plan(run, options.dry_run ? nullptr : &spool);
  ImportWriter writer(run, plan);
  client::Result<> result =
      is_redis ? redis.Read(plan) : link.ToResult(ReadFile(file, options, run, plan));
  if (result.ok()) result = link.ToResult(plan.Flush());
  if (result.ok() && !options.dry_run) result = link.ToResult(writer.Write(spool));
  if (!result.ok()) {
    client::Error error = result.error();
    error.message += fmt::format(" ({})", writer.DescribeStop());
    return error;
  }
  const ImportCount& count = options.dry_run ? plan.count() : writer.count();
  summary.dry_run = options.dry_run;
  summary.lists = writer.lists();
  summary.elements = count.added() - count.dropped();
  summary.left_out.Add("beyond max", count.dropped());
  summary.displaced = count.displaced();
  summary.left_out_keys = redis.left_out_keys();
  summary.rounded_scores = redis.rounded_scores();
  return summary;
}

client::Result<uint64_t> Export(client::Client& client, const ExportOptions& options) {
  Link link(client);
  Console console(/*wants_progress=*/isatty(STDOUT_FILENO) == 0);
  MEMLINK_CLIENT_TRY(link.ToResult(CheckChoice("--format", options.format, {"jsonl", "csv"})));
  CsvWriter csv;
  JsonLinesWriter json_lines;
  ExportWriter& writer = options.format == "csv" ? static_cast<ExportWriter&>(csv) : json_lines;
  Exporter exporter(link, console, writer);
  MEMLINK_CLIENT_TRY(link.ToResult(exporter.Run(options.prefix)));
  if (exporter.changed_lists() == 0) return writer.lists();
  return client::Error{
      client::ErrorKind::kTryAgain, "CHANGED",
      fmt::format("the export may lack or repeat elements of {}; try again, or export from a "
                  "server that was started on a backup",
                  Counted(exporter.changed_lists(), "list"))};
}

}  // namespace memlink::transfer
