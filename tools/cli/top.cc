// The loop and the screen of `memlink top`.
#include "tools/cli/top.h"

#include <fmt/format.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <termios.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>

#include "base/interrupts.h"
#include "base/text.h"
#include "tools/cli/connection.h"
#include "tools/cli/top_report.h"

namespace memlink::cli {
namespace {

using Clock = std::chrono::steady_clock;

bool CanRedraw() {
  const char* terminal = std::getenv("TERM");
  return isatty(STDOUT_FILENO) == 1 && terminal != nullptr && std::string_view(terminal) != "dumb";
}

// Takes over the terminal, and leaves it as it was.
class Screen {
 public:
  Screen() : has_keys_(tcgetattr(STDIN_FILENO, &former_) == 0) {
    termios keys = former_;
    keys.c_lflag &= ~(ICANON | ECHO);
    keys.c_cc[VMIN] = 1;
    // Stopped by Ctrl-Z, it would leave the terminal in this state.
    keys.c_cc[VSUSP] = _POSIX_VDISABLE;
    if (has_keys_) tcsetattr(STDIN_FILENO, TCSANOW, &keys);
    Print("\x1b[?1049h\x1b[?7l");
  }
  Screen(const Screen&) = delete;
  Screen& operator=(const Screen&) = delete;
  ~Screen() {
    if (has_keys_) tcsetattr(STDIN_FILENO, TCSANOW, &former_);
    Print("\x1b[?7h\x1b[?1049l");
    std::fflush(stdout);
  }

  bool has_keys() const { return has_keys_; }

  static void Draw(std::string_view text) {
    winsize size{};
    int rows = ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_row > 0 ? size.ws_row : 24;
    std::string frame = "\x1b[H";
    for (Splitter lines(text, '\n'); !lines.done() && rows > 0;) {
      frame.append(lines.Next()).append("\x1b[K");
      if (--rows > 0 && !lines.done()) frame += '\n';
    }
    Print(frame + "\x1b[J");
  }

 private:
  termios former_{};
  bool has_keys_;
};

// False if the user wants to stop.
bool PauseUntil(Clock::time_point end, bool reads_keys) {
  pollfd keys = {reads_keys ? STDIN_FILENO : -1, POLLIN, 0};
  while (Interrupts::caught() == 0) {
    const auto left = std::chrono::ceil<std::chrono::milliseconds>(end - Clock::now()).count();
    // In short steps, as a signal may come just before the wait.
    if (poll(&keys, 1, static_cast<int>(std::clamp<int64_t>(left, 0, 250))) > 0) {
      char key = 0;
      if (read(STDIN_FILENO, &key, 1) != 1 || key == 'q' || key == 'Q' || key == 4) return false;
    }
    if (left <= 0) return true;
  }
  return false;
}

Result<> Watch(client::Client& client, Sample before, std::chrono::milliseconds interval,
               uint64_t count, const Output& output) {
  const std::string address = client.Masters().value()[0];
  // Without a terminal, there is nothing to restore and no shell to return to.
  const Interrupts interrupts(isatty(STDOUT_FILENO) == 1
                                  ? std::vector{SIGINT, SIGTERM, SIGHUP, SIGQUIT}
                                  : std::vector<int>(),
                              SA_RESTART);
  const std::unique_ptr<Screen> screen =
      !output.json && CanRedraw() ? std::make_unique<Screen>() : nullptr;
  const auto draw = [](const std::string& text) { Screen::Draw(text + "\nq quits"); };
  if (screen) draw(FormatReport(address, before, before));
  while (count-- > 0) {
    MEMLINK_CLIENT_TRY(Flush());
    if (!PauseUntil(Clock::now() + interval, screen && screen->has_keys())) break;
    Result<Sample> now = TakeSample(client);
    if (!now.ok()) {
      if (count == 0) return now.error();
      if (screen) {
        draw(Printable(now.error().ToString()) + "\n");
      } else {
        output.Fail(now.error());
      }
      continue;
    }
    if (screen) {
      draw(FormatReport(address, before, now.value()));
    } else {
      Print((output.json ? JsonReport(before, now.value())
                         : FormatReport(address, before, now.value())) +
            "\n");
    }
    before = std::move(now.value());
  }
  return {};
}

}  // namespace

Result<> RunTop(client::Client& client, const TopOptions& options, const Output& output) {
  const Result<std::chrono::milliseconds> interval = ParseSeconds("--interval", options.interval);
  MEMLINK_CLIENT_TRY(interval);
  const uint64_t count = options.count ? ParseInteger(*options.count).value_or(0) : UINT64_MAX;
  if (count == 0) return BadRequest("--count must be a whole number from 1");
  Result<Sample> first = TakeSample(client);
  MEMLINK_CLIENT_TRY(first);
  Result<> result = Watch(client, std::move(first.value()), interval.value(), count, output);
  // Ctrl-C ends only this command. The others end the program, now that the terminal is restored.
  if (const int caught = Interrupts::caught(); caught != 0 && caught != SIGINT) raise(caught);
  return result;
}

}  // namespace memlink::cli
