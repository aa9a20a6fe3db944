// The loops that read commands.
#include "tools/cli/shell.h"

#include <fmt/format.h>

#include <cerrno>
#include <cstdio>

#include "tools/cli/editor.h"
#include "tools/cli/hints.h"

namespace memlink::cli {
namespace {

// Holds 1 MiB of data in which every byte is escaped.
constexpr size_t kMaxScriptLineBytes = 5 << 20;

// Says whether to go on. `output` becomes what the line's own options ask for.
Result<bool> RunLine(std::string_view line, Clients& clients, Output& output) {
  const Result<std::vector<Word>> words = SplitWords(line);
  MEMLINK_CLIENT_TRY(words);
  Invocation invocation;
  invocation.options.output = output;
  const Result<> read = ReadInvocation(words.value(), /*in_shell=*/true, invocation);
  output = invocation.options.output;
  MEMLINK_CLIENT_TRY(read);
  if (invocation.arguments.Text("FILE") == "-") {
    return BadRequest("standard input has the commands, so import needs a file");
  }
  MEMLINK_CLIENT_TRY(Run(invocation, clients));
  return invocation.command == nullptr || invocation.command->name != "quit";
}

// False at the end of input.
Result<bool> ReadScriptLine(std::string& line) {
  line.clear();
  for (int byte = 0; (byte = getchar_unlocked()) != EOF;) {
    if (byte == '\n') return true;
    if (byte == '\0') return BadRequest("it has a zero byte, as UTF-16 does; save it as UTF-8");
    if (line.size() == kMaxScriptLineBytes) return BadRequest("it is over 5 MiB");
    line += static_cast<char>(byte);
  }
  if (std::ferror(stdin) != 0) return BadRequest("cannot read it: " + ErrorText(errno));
  return !line.empty();
}

}  // namespace

Result<> Run(const Invocation& invocation, Clients& clients) {
  Print(invocation.help);
  if (invocation.command != nullptr && invocation.command->run != nullptr) {
    const Context context{clients.all, clients.named, invocation.arguments, invocation.options};
    MEMLINK_CLIENT_TRY(
        HintAtOtherKeySpace(*invocation.command, context, invocation.command->run(context)));
  }
  return Flush();
}

Result<> RunScript(Clients& clients, const Output& output) {
  std::string line;
  for (uint64_t number = 1;; ++number) {
    Result<bool> more = ReadScriptLine(line);
    if (line.starts_with("\xef\xbb\xbf")) line.erase(0, 3);
    Output own = output;
    if (more.ok() && more.value()) more = RunLine(line, clients, own);
    if (!more.ok()) {
      Error error = more.error();
      error.message = fmt::format("line {}: {}", number, error.message);
      return error;
    }
    if (!more.value()) return {};
  }
}

Result<> RunShell(Clients& clients, const Output& output) {
  // Any answer will do, as from a slave that is still loading.
  if (Result<> ping = clients.named.Ping(); !ping.ok() && ping.error().code.empty()) return ping;
  Editor editor(Shown(clients.named.Masters().value()[0]) + "> ", clients.all);
  Print("Type help for the commands, and quit or Ctrl-D to leave.\n");
  while (const std::optional<std::string> line = editor.ReadLine()) {
    Output own = output;
    const Result<bool> more = RunLine(*line, clients, own);
    if (!more.ok()) {
      own.Fail(more.error());
    } else if (!more.value()) {
      break;
    }
  }
  return Flush();
}

}  // namespace memlink::cli
