// memlink: the command-line client.
#include <fcntl.h>
#include <unistd.h>

#include <clocale>
#include <cstdlib>

#include "tools/cli/shell.h"

namespace memlink::cli {
namespace {

// Or the connection would take a closed stream's number, and get what is printed as commands.
void HoldClosedStreams() {
  for (const int fd : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) {
    if (fcntl(fd, F_GETFD) < 0) open("/dev/null", O_RDONLY);
  }
}

Result<> Main(std::span<char*> arguments, Invocation& invocation) {
  std::vector<Word> words;
  for (const char* argument : arguments) words.push_back({argument});
  MEMLINK_CLIENT_TRY(ReadInvocation(words, /*in_shell=*/false, invocation));
  if (!invocation.help.empty()) {
    Print(invocation.help);
    return Flush();
  }
  std::vector<std::string> warnings;
  Result<Clients> clients = MakeClients(invocation.connection, warnings);
  MEMLINK_CLIENT_TRY(clients);
  // With --json, a program reads the standard error too.
  if (!invocation.options.output.json) {
    for (const std::string& warning : warnings) Tell("warning: " + warning);
  }
  if (invocation.command != nullptr) return Run(invocation, clients.value());
  const bool is_interactive = isatty(STDIN_FILENO) == 1 && isatty(STDOUT_FILENO) == 1;
  return (is_interactive ? RunShell : RunScript)(clients.value(), invocation.options.output);
}

}  // namespace
}  // namespace memlink::cli

int main(int argc, char** argv) {
  using namespace memlink::cli;  // NOLINT(google-build-using-namespace)
  HoldClosedStreams();
  setlocale(LC_CTYPE, "");
  // Containers often have no locale, or lack the one that is named.
  if (std::getenv("LC_ALL") == nullptr) PreferUtf8ToAscii();
  Invocation invocation;
  try {
    const Result<> result = Main({argv + 1, argv + argc}, invocation);
    return result.ok() ? kSuccess : invocation.options.output.Fail(result.error());
  } catch (const std::exception& error) {
    // Such as a lack of memory, which may come after a write was sent.
    return invocation.options.output.Fail(
        {memlink::client::ErrorKind::kUnknownOutcome, {}, error.what()});
  }
}
