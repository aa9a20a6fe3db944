// Answers the RESP requests that are no list commands.
#include "protocol_ext/resp_dialog.h"

#include <fmt/format.h>

#include "base/resp.h"
#include "base/text.h"
#include "protocol_ext/resp_help.h"
#include "wire/nearest_command.h"
#include "wire/text_reply.h"

namespace memlink {
namespace {

constexpr std::string_view kRespOk = "+OK\r\n";
// Some clients read it to learn what they may send. This release brought RESP3 and user names.
constexpr std::string_view kRedisLevel = "6.0.0";

// Clients know Redis's own words for these errors, so they are not those of wire/errors.h.
void AppendError(Buffer& out, std::string_view text) { out.Append(fmt::format("-{}\r\n", text)); }

std::string DescribeUnknown(std::string_view name) {
  std::array<std::string_view, kCommands.size()> names;
  std::ranges::transform(kCommands, names.begin(), &CommandSpec::name);
  const std::string_view nearest = FindNearestCommand(name, names);
  const CommandSpec* spec = FindCommand(nearest);
  return fmt::format(
      "ERR unknown command {}; {}", Quote(name),
      spec != nullptr ? "MemLink's nearest is " + UsageOf(*spec, Encoding::kResp)
      : !nearest.empty()
          ? fmt::format("MemLink's nearest is {}, which needs a memcached client", nearest)
          : "this is MemLink, whose commands start with ML.");
}

// Takes the reply of a command that is never deferred.
class InstantRequest final : public Request {
 public:
  ReplySink& sink() override { return reply; }
  void OnFinished() override {}

  TextReply reply;
};

}  // namespace

RespDialog::Answer RespDialog::AnswerTo(RespWords words) {
  struct Handler {
    const char* name;
    size_t least_words;
    size_t most_words;
    void (RespDialog::*run)(RespWords, Buffer&);
  };
  static constexpr Handler kHandlers[] = {{"hello", 0, 6, &RespDialog::Hello},
                                          {"auth", 1, 2, &RespDialog::Auth},
                                          {"ping", 0, 1, &RespDialog::Ping},
                                          {"echo", 1, 1, &RespDialog::Ping},
                                          {"select", 1, 1, &RespDialog::Select},
                                          {"client", 1, SIZE_MAX, &RespDialog::Client},
                                          {"info", 0, 64, &RespDialog::Info},
                                          {"command", 0, 1000, &RespDialog::Describe},
                                          {"multi", 0, SIZE_MAX, &RespDialog::Multi},
                                          {"exec", 0, SIZE_MAX, &RespDialog::Exec},
                                          {"discard", 0, SIZE_MAX, &RespDialog::Discard}};

  const std::string_view name = ViewOf(words[0]);
  words = words.subspan(1);
  const Handler* handler =
      std::ranges::find_if(kHandlers, [&](const Handler& one) { return IsWord(name, one.name); });
  Answer answer;
  if (IsWord(name, "quit")) {
    answer = {{}, "quit", /*closes=*/true};
    answer.reply.Append(kRespOk);
  } else if (in_transaction_ && !IsWord(name, "exec") && !IsWord(name, "discard")) {
    AppendError(answer.reply,
                "ERR this did not run, as it follows MULTI; send EXEC or DISCARD first");
  } else if (handler == std::end(kHandlers)) {
    AppendError(answer.reply, DescribeUnknown(name));
  } else if (words.size() < handler->least_words || words.size() > handler->most_words) {
    AppendError(answer.reply,
                fmt::format("ERR wrong number of arguments for '{}' command", handler->name));
  } else {
    answer.command = handler->name;
    (this->*handler->run)(words, answer.reply);
  }
  return answer;
}

void RespDialog::Hello(RespWords words, Buffer& out) {
  const int version = words.empty() ? version_ : ParseInteger<int>(ViewOf(words[0])).value_or(0);
  if (version != 2 && version != 3) return AppendError(out, "NOPROTO the version must be 2 or 3");
  // The host has checked the login.
  size_t end = 1;
  while (end < words.size() &&
         (IsWord(ViewOf(words[end]), "auth") || IsWord(ViewOf(words[end]), "setname")))
    end += IsWord(ViewOf(words[end]), "auth") ? 3 : 2;
  if (!words.empty() && end != words.size())
    return AppendError(out, "ERR usage: HELLO [version [AUTH user password] [SETNAME name]]");
  version_ = version;

  static std::atomic<uint64_t> last_id = 0;
  const std::pair<std::string_view, std::string_view> texts[] = {
      {"server", "memlink"},
      {"version", PACKAGE_VERSION},
      {"mode", "standalone"},
      {"role", RoleLines().starts_with("role:master") ? "master" : "replica"}};
  resp::AppendMapHeader(out, version_, std::size(texts) + 3);
  for (const auto& [name, text] : texts) {
    resp::AppendString(out, name);
    resp::AppendString(out, text);
  }
  resp::AppendString(out, "proto");
  resp::AppendHeader(out, resp::kInteger, version_);
  resp::AppendString(out, "id");
  resp::AppendHeader(out, resp::kInteger, ++last_id);
  resp::AppendString(out, "modules");
  resp::AppendHeader(out, resp::kArray, 0);
}

// The host has checked the login.
void RespDialog::Auth(RespWords /*words*/, Buffer& out) { out.Append(kRespOk); }

void RespDialog::Ping(RespWords words, Buffer& out) {
  words.empty() ? out.Append("+PONG\r\n") : resp::AppendString(out, ViewOf(words[0]));
}

void RespDialog::Select(RespWords words, Buffer& out) {
  if (ViewOf(words[0]) == "0") return out.Append(kRespOk);
  AppendError(out, "ERR MemLink has only database 0; keep things apart by a prefix of their keys");
}

void RespDialog::Client(RespWords words, Buffer& out) {
  const std::string_view action = ViewOf(words[0]);
  if (words.size() == (IsWord(action, "setname") ? 2 : IsWord(action, "setinfo") ? 3 : 0))
    return out.Append(kRespOk);
  AppendError(out,
              "ERR unknown subcommand; usage: CLIENT SETNAME name, or CLIENT SETINFO name value");
}

void RespDialog::Info(RespWords words, Buffer& out) {
  const auto wants = [&](std::string_view section) {
    return words.empty() || std::ranges::any_of(words, [&](const abi::Token& token) {
             const std::string_view word = ViewOf(token);
             return IsWord(word, section) || IsWord(word, "all") || IsWord(word, "default") ||
                    IsWord(word, "everything");
           });
  };
  std::string text;
  if (wants("server")) {
    text += fmt::format(
        "# Server\r\nserver_name:memlink\r\nmemlink_version:{}\r\nredis_version:{}\r\n"
        "redis_mode:standalone\r\n\r\n",
        PACKAGE_VERSION, kRedisLevel);
  }
  if (wants("replication")) text += "# Replication\r\n" + RoleLines();
  resp::AppendString(out, text);
}

void RespDialog::Describe(RespWords words, Buffer& out) {
  if (!DescribeCommands(words, version_, out))
    AppendError(out,
                "ERR unknown subcommand; usage: COMMAND [COUNT | INFO name ... | DOCS name ...]");
}

void RespDialog::Multi(RespWords /*words*/, Buffer& out) {
  in_transaction_ = true;
  AppendError(out,
              "ERR MemLink has no transactions, so nothing runs until EXEC or DISCARD; use a "
              "pipeline without MULTI");
}

void RespDialog::Exec(RespWords /*words*/, Buffer& out) {
  AppendError(out, std::exchange(in_transaction_, false)
                       ? "EXECABORT nothing since MULTI has run, as MemLink has no transactions; "
                         "use a pipeline without MULTI"
                       : "ERR EXEC without MULTI");
}

void RespDialog::Discard(RespWords /*words*/, Buffer& out) {
  std::exchange(in_transaction_, false) ? out.Append(kRespOk)
                                        : AppendError(out, "ERR DISCARD without MULTI");
}

std::string RespDialog::RoleLines() const {
  InstantRequest request;
  request.command.op = Op::kRole;
  request.cookie = cookie_;
  service_.Execute(request);
  std::string lines(request.reply.Finish(request.status, ReplyForm::kPairs, 0).body);
  for (size_t at = 0; (at = lines.find(' ', at)) != std::string::npos; at = lines.find('\n', at))
    lines[at] = ':';
  return lines;
}

}  // namespace memlink
