// Reads options with CLI11. It never sees a command's arguments, as it would split a value such as
// [a,b], and take one such as `ping` for a subcommand.
#include "tools/cli/command_line.h"

#include <fmt/format.h>

#include <CLI/CLI.hpp>

#include "tools/cli/help.h"
#include "tools/cli/hints.h"

namespace memlink::cli {
namespace {

class OptionReader {
 public:
  explicit OptionReader(Invocation& invocation) : invocation_(invocation) { app_.set_help_flag(); }

  void AddCommon() {
    Flag("--json", invocation_.options.output.json, "Print each result as a line of JSON");
    Flag("-h,--help", help, "Describe the command, or list all");
  }

  void AddGlobal() {
    ConnectionOptions& options = invocation_.connection;
    Text("--host", "HOST", options.host,
         "A host, or a socket's path (default: MEMLINK_HOST, 127.0.0.1)");
    Text("-p,--port", "PORT", options.port, "The port (default: MEMLINK_PORT, 11211)");
    Text("--timeout", "SECONDS", options.timeout,
         "How long to wait for a name look-up, a connection, a reply or a failover");
    Flag("--no-cluster", options.no_cluster, "Send everything to this server, even in a cluster");
    Text("--password-file", "FILE", options.password_file,
         "Log in with its first line of the form user:password");
    Text("--user", "NAME", options.user, "Take this user's line of the password file");
    Flag("--tls", options.tls, "Use TLS; the options below imply it");
    Text("--tls-ca", "FILE", options.tls_ca, "Trust these authorities, not the system's");
    Text("--tls-cert", "FILE", options.tls_cert, "Show the server this certificate");
    Text("--tls-key", "FILE", options.tls_key, "Its key, if that is in another file");
    Text("--tls-hostname", "NAME", options.tls_hostname,
         "The name in the server's certificate, if not the host");
    Flag("--escapes", escapes, "Read \\xNN in an argument as a byte");
    Flag("--version", version, "Show the version");
  }

  void AddOwn(const Command& command) {
    if (command.name == "import") AddImport();
    if (command.name == "export")
      Text("--format", "FORMAT", invocation_.options.export_format, "jsonl (default) or csv");
    if (command.name == "rmprefix")
      Flag("--yes", invocation_.options.yes, "Do not count the keys and ask first");
    if (command.name != "top") return;
    TopOptions& options = invocation_.options.top;
    Text("--interval", "SECONDS", options.interval, "The time between reports (default: 1)");
    Text("--count", "N", options.count, "Stop after this many reports");
  }

  // Sets options aside for Parse, and gives the other words.
  Result<std::vector<std::string>> Sort(const std::vector<Word>& words) {
    std::vector<std::string> plain;
    bool options_ended = false;
    for (size_t i = 0; i < words.size(); ++i) {
      const std::string& word = words[i].text;
      if (options_ended || words[i].literal || !LooksLikeOption(word)) {
        plain.push_back(word);
        if (const Command* command = FindCommand(plain); command != nullptr && plain.size() == 1) {
          AddOwn(*command);
        }
      } else if (word == "--") {
        options_ended = true;
      } else {
        const std::optional<std::string_view> next =
            i + 1 < words.size() ? std::optional<std::string_view>(words[i + 1].text)
                                 : std::nullopt;
        const Result<bool> took_next = SetAside(word, next);
        MEMLINK_CLIENT_TRY(took_next);
        if (took_next.value()) ++i;
      }
    }
    return plain;
  }

  Result<> Parse() {
    std::ranges::reverse(set_aside_);
    try {
      app_.parse(set_aside_);
    } catch (const CLI::Error& error) {
      return BadRequest(error.what());
    }
    return {};
  }

  std::vector<const CLI::Option*> options() const { return app_.get_options(); }

  bool help = false;
  bool version = false;
  bool escapes = false;

 private:
  // A dash alone, or before a digit, is an argument.
  static bool LooksLikeOption(std::string_view word) {
    return word.size() > 1 && word[0] == '-' && (word[1] < '0' || word[1] > '9');
  }

  // Says whether the option took the next word as its value.
  Result<bool> SetAside(const std::string& word, std::optional<std::string_view> next) {
    const bool is_long = word.starts_with("--");
    const std::string name = word.substr(0, is_long ? word.find('=') : 2);
    const bool has_value = name.size() < word.size();
    const CLI::Option* option = name.size() > 1 ? app_.get_option_no_throw(name) : nullptr;
    const bool is_flag = option != nullptr && option->get_items_expected_max() == 0;
    if (option == nullptr || (is_flag && has_value)) {
      return BadRequest(fmt::format(
          "there is no option {} here; if it is an argument, put -- first", Quote(word)));
    }
    set_aside_.push_back(name);
    if (is_flag) return false;
    const std::string value =
        has_value ? word.substr(name.size() + (is_long ? 1 : 0)) : std::string(next.value_or(""));
    // An empty value is a variable that is not set, unless the option is one that adds a text.
    if (value.empty() && (name != "--key-prefix" || (!has_value && !next))) {
      return BadRequest(fmt::format("{} needs a value", name));
    }
    set_aside_.push_back(value);
    return !has_value;
  }

  void Flag(const char* names, bool& target, const char* help_text) {
    app_.add_flag(names, target, help_text);
  }

  // If it is repeated, the last one counts.
  template <typename Target>
  void Text(const char* names, const char* value_name, Target& target, const char* help_text) {
    const auto store = [&target](const CLI::results_t& values) {
      if constexpr (std::is_same_v<Target, CLI::results_t>) {
        target = values;
      } else {
        target = values.back();
      }
      return true;
    };
    app_.add_option(names, store, help_text)->type_name(value_name)->take_all();
  }

  void AddImport() {
    transfer::ImportOptions& options = invocation_.options.import;
    Text("--if-exists", "ACTION", options.if_exists,
         "fail (default), skip, replace or append, if a list exists");
    Flag("--skip-duplicates", options.skip_duplicates,
         "Leave out values that a unique list already has");
    Flag("--skip-empty", options.skip_empty, "Leave out rows whose key or value is empty or NULL");
    Flag("--dry-run", options.dry_run, "Check the input, and change nothing");
    Text("--key-prefix", "TEXT", options.key_prefix, "Put this before every key");
    Text("--format", "FORMAT", options.format,
         "jsonl, csv, tsv, mysql or postgres (default: as its start shows)");
    Text("--encoding", "NAME", options.encoding,
         "Such as GBK, or binary (default: UTF-8 or UTF-16)");
    Text("--key-column", "COLUMN", options.key_column,
         "The column of the lists' keys (default: key)");
    Text("--key", "KEY", options.key, "Put all rows in this one list");
    Text("--value-column", "COLUMN", options.value_column,
         "The column of the values (default: value)");
    Text("--mask-column", "COLUMN", options.mask_columns,
         "The column of the masks; or repeat it, once for each field");
    Text("--tag-column", "COLUMN", options.tag_column,
         "The column that is true for hidden elements");
    Text("--ignore-column", "COLUMN", options.ignored_columns,
         "A column that is not to be imported; may be repeated");
    Flag("--no-header", options.no_header, "There is no header, and columns go by number from 1");
    Text("--delimiter", "CHARACTER", options.delimiter,
         "What separates cells, or tab (default: as the header shows)");
    Text("--spaces", "keep|trim", options.spaces,
         "What to do with spaces around a value that has no quotes");
    AddListFlags(options.list);
    AddRedisFlags(options.redis);
  }

  void AddRedisFlags(transfer::RedisFlags& options) {
    Text("--pattern", "PATTERN", options.pattern, "Only Redis's keys that match, as in 'board:*'");
    Text("--type", "list|zset", options.types, "Only Redis's keys of this type; may be repeated");
    Text("--score-scale", "N", options.score_scale,
         "Multiply each score by this, as 100 for two decimals");
    Flag("--round-scores", options.round_scores, "Round the scores that are still not whole");
    Text("--redis-password-file", "FILE", options.password_file,
         "Its first line is Redis's password (default: REDISCLI_AUTH)");
    Text("--redis-tls-ca", "FILE", options.tls_ca, "With rediss://, trust these authorities");
    Text("--redis-tls-cert", "FILE", options.tls_cert, "Show Redis this certificate");
    Text("--redis-tls-key", "FILE", options.tls_key, "Its key, if that is in another file");
    Text("--redis-tls-hostname", "NAME", options.tls_hostname,
         "The name in Redis's certificate, if not the host");
  }

  void AddListFlags(transfer::ListFlags& options) {
    Text("--valuelen", "N", options.valuelen,
         "The most bytes in a value, or 0 for integers (default: 255)");
    Text("--maskformat", "WIDTHS", options.maskformat,
         "The widths of the mask's fields in bits, as in 4:1");
    Flag("--unique", options.unique, "No value twice in a list");
    Flag("--sorted", options.sorted, "Unique, and ascending by value");
    Text("--order", "FIELDS", options.order,
         "Unique, and in the order of these fields, as in -1,3");
    Text("--max", "N", options.max, "The most elements in a list");
    Text("--drop", "head|tail|none", options.drop,
         "The end at which elements beyond --max fall off (default: tail)");
    Text("--max-age", "SPAN", options.max_age, "Remove elements older than this, as in 30d");
    Flag("--queue", options.queue, "Make job queues; their maskformat is t:8 by default");
    Text("--attempts", "N", options.attempts, "The most deliveries of a queue's job");
  }

  Invocation& invocation_;
  CLI::App app_;
  std::vector<std::string> set_aside_;
};

template <typename Visit>
void VisitOptions(const Command* command, Visit visit) {
  Invocation unused;
  OptionReader reader(unused);
  if (command != nullptr) {
    reader.AddOwn(*command);
  } else {
    reader.AddGlobal();
    reader.AddCommon();
  }
  for (const CLI::Option* option : reader.options()) visit(*option);
}

Result<> TakeHelp(std::span<const std::string> topic, bool in_shell, Invocation& invocation) {
  const Result<std::string> text = topic.empty() ? GeneralHelp(in_shell) : HelpOn(topic);
  MEMLINK_CLIENT_TRY(text);
  invocation.help = text.value();
  return {};
}

}  // namespace

Result<> ReadInvocation(const std::vector<Word>& words, bool in_shell, Invocation& invocation) {
  OptionReader reader(invocation);
  reader.AddCommon();
  if (!in_shell) reader.AddGlobal();
  Result<std::vector<std::string>> sorted = reader.Sort(words);
  const Result<> parsed = reader.Parse();
  MEMLINK_CLIENT_TRY(sorted);
  MEMLINK_CLIENT_TRY(parsed);
  const std::span<std::string> plain = sorted.value();
  if (reader.help) return TakeHelp(plain, in_shell, invocation);
  if (reader.version) invocation.help = "memlink " PACKAGE_VERSION "\n";
  if (reader.version || plain.empty()) return {};

  const Command* command = FindCommand(plain);
  if (command == nullptr) return UnknownCommand(plain[0]);
  const std::span<std::string> rest = plain.subspan(WordsInName(*command));
  if (command->name == "help") return TakeHelp(rest, in_shell, invocation);
  for (size_t i = 0; reader.escapes && i < rest.size(); ++i) {
    const Result<std::string> bytes = Unescape(rest[i]);
    MEMLINK_CLIENT_TRY(bytes);
    rest[i] = bytes.value();
  }
  Result<Arguments> bound = Arguments::Bind(command->usage, rest);
  if (!bound.ok()) {
    return BadRequest(fmt::format("{}; usage: {}", bound.error().message, UsageOf(*command)));
  }
  if (const std::optional<std::string>& timeout = invocation.connection.timeout) {
    const Result<std::chrono::milliseconds> parsed = ParseSeconds("--timeout", *timeout);
    MEMLINK_CLIENT_TRY(parsed);
    invocation.options.import.timeout = parsed.value();
  }
  invocation.command = command;
  invocation.arguments = std::move(bound.value());
  return {};
}

std::string DescribeOptions(const Command* command) {
  Table table;
  VisitOptions(command, [&](const CLI::Option& option) {
    const std::vector<std::string>& letters = option.get_snames();
    const bool is_flag = option.get_items_expected_max() == 0;
    table.push_back(
        {fmt::format("  {}--{}{}", letters.empty() ? "" : "-" + letters[0] + ", ",
                     option.get_lnames()[0], is_flag ? "" : " " + option.get_type_name()),
         option.get_description()});
  });
  return table.empty() ? "" : "\nOptions:\n" + FormatTable(table);
}

std::vector<std::string> OptionNames(const Command* command) {
  std::vector<std::string> names;
  VisitOptions(command,
               [&](const CLI::Option& option) { names.push_back("--" + option.get_lnames()[0]); });
  return names;
}

}  // namespace memlink::cli
