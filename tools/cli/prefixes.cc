// The commands on all keys that have a prefix.
#include "tools/cli/prefixes.h"

#include <fmt/format.h>
#include <unistd.h>

#include <cstdio>

#include "tools/cli/hints.h"

namespace memlink::cli {
namespace {

using client::KeySpace;

client::KeyPager KeysIn(const Context& context, KeySpace space) {
  const std::string_view prefix = context.arguments.Text("PREFIX");
  return space == KeySpace::kItems ? context.client.ItemKeys(prefix) : context.client.Keys(prefix);
}

Result<uint64_t> CountKeys(client::KeyPager pager) {
  for (uint64_t count = 0;;) {
    const Result<std::vector<std::string>> page = pager.Next();
    MEMLINK_CLIENT_TRY(page);
    if (page.value().empty()) return count;
    count += page.value().size();
  }
}

bool UserAgrees(const std::string& question) {
  constexpr size_t kMaxAnswerBytes = 100;
  (void)std::fputs(fmt::format("memlink: {} [y/N] ", question).c_str(), stderr);
  std::string answer;
  for (int byte = 0; (byte = getchar()) != EOF && byte != '\n';) {
    if (answer.size() < kMaxAnswerBytes) answer += static_cast<char>(byte);
  }
  // A terminal has echoed the line's end, unless Ctrl-D ended the answer. A shell reads on after
  // it.
  if (isatty(STDIN_FILENO) == 0 || std::feof(stdin) != 0) (void)std::fputc('\n', stderr);
  std::clearerr(stdin);
  return IsWord(Trim(answer), "y") || IsWord(Trim(answer), "yes");
}

Result<uint64_t> AskAndRemove(const Context& context, KeySpace space) {
  const std::string_view prefix = context.arguments.Text("PREFIX");
  Result<uint64_t> count = CountKeys(KeysIn(context, space));
  if (!count.ok() || count.value() == 0) return count;
  if (!UserAgrees(fmt::format(
          "remove {} {}{} with {}?", count.value(), space == KeySpace::kItems ? "item" : "list",
          count.value() == 1 ? " whose key starts" : "s whose keys start", Quote(prefix)))) {
    return BadRequest("nothing is removed; answer y, or add --yes");
  }
  return context.client.Rmprefix(prefix, space);
}

}  // namespace

Result<> ShowKeys(const Context& context, KeySpace space) {
  const Result<bool> any = context.output.Keys(KeysIn(context, space));
  MEMLINK_CLIENT_TRY(any);
  if (!any.value()) HintAtPattern(context.output, context.arguments.Text("PREFIX"));
  return {};
}

Result<> RemovePrefix(const Context& context) {
  const Arguments& given = context.arguments;
  const std::string_view prefix = given.Text("PREFIX");
  if (prefix.empty()) return BadRequest("PREFIX is empty, and so would match every key");
  if (given.keywords().empty())
    return BadRequest("say what is to go; usage: rmprefix PREFIX lists|items");
  const KeySpace space = given.Has("items") ? KeySpace::kItems : KeySpace::kLists;
  const Result<uint64_t> count =
      context.options.yes ? context.client.Rmprefix(prefix, space) : AskAndRemove(context, space);
  if (count.ok() && count.value() == 0) HintAtPattern(context.output, prefix);
  return Show(context, count);
}

}  // namespace memlink::cli
