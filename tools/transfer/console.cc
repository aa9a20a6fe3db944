// Tells the user on standard error how a transfer is going.
#include "tools/transfer/console.h"

#include <fmt/format.h>
#include <unistd.h>

#include <cstdio>

namespace memlink::transfer {
namespace {

constexpr auto kProgressInterval = std::chrono::milliseconds(200);
constexpr uint64_t kMaxWarnings = 20;

// Unlike fmt::print, it does not throw when nobody listens.
void Tell(const std::string& text) { std::fputs(text.c_str(), stderr); }

}  // namespace

Console::Console(bool wants_progress)
    : is_terminal_(isatty(STDERR_FILENO) != 0), shows_progress_(wants_progress && is_terminal_) {}

void Console::Progress(FunctionRef<std::string()> describe) {
  if (!shows_progress_) return;
  const auto now = std::chrono::steady_clock::now();
  if (now < next_update_) return;
  next_update_ = now + kProgressInterval;
  Tell(fmt::format("\r{}\x1b[K", describe()));
  on_screen_ = true;
}

void Console::Warn(std::string_view text) {
  if (is_terminal_ && ++warnings_ > kMaxWarnings) {
    if (warnings_ > kMaxWarnings + 1) return;
    text = "further warnings are not shown; to get them all, add 2> FILE to the command";
  }
  Erase();
  Tell(fmt::format("memlink: {}\n", text));
}

void Console::Erase() {
  if (on_screen_) Tell("\r\x1b[K");
  on_screen_ = false;
}

std::string Counted(uint64_t count, std::string_view noun) {
  return fmt::format("{} {}{}", count, noun, count == 1 ? "" : "s");
}

}  // namespace memlink::transfer
