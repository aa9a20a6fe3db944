// Tells the user on standard error how a transfer is going.
#pragma once

#include <chrono>
#include <cstdint>
#include <string>
#include <string_view>

#include "base/function_ref.h"

namespace memlink::transfer {

// For one thread. It takes its line of progress off the screen when it ends.
class Console {
 public:
  // Progress shows only if it is wanted and standard error is a terminal.
  explicit Console(bool wants_progress);
  Console(const Console&) = delete;
  Console& operator=(const Console&) = delete;
  ~Console() { Erase(); }

  // Shows what `describe` returns, a few times a second at most.
  void Progress(FunctionRef<std::string()> describe);
  // A terminal gets only the first few warnings.
  void Warn(std::string_view text);

 private:
  void Erase();

  bool is_terminal_;
  bool shows_progress_;
  bool on_screen_ = false;
  uint64_t warnings_ = 0;
  std::chrono::steady_clock::time_point next_update_;
};

// As in "1 list" and "2 lists".
std::string Counted(uint64_t count, std::string_view noun);

}  // namespace memlink::transfer
