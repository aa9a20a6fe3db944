// Lets signals end a wait in place of the program.
#pragma once

#include <csignal>
#include <utility>
#include <vector>

namespace memlink {

// While it lives, these signals are only noted. One that is ignored stays so.
class Interrupts {
 public:
  // With SA_RESTART in `flags`, they end a poll, but not a read or a write.
  Interrupts(const std::vector<int>& signals, int flags) {
    caught_ = 0;
    struct sigaction action {};
    action.sa_flags = flags;
    action.sa_handler = [](int number) { caught_ = number; };
    for (const int number : signals) {
      struct sigaction former {};
      sigaction(number, nullptr, &former);
      if (former.sa_handler == SIG_IGN) continue;
      former_.emplace_back(number, former);
      sigaction(number, &action, nullptr);
    }
  }
  Interrupts(const Interrupts&) = delete;
  Interrupts& operator=(const Interrupts&) = delete;
  ~Interrupts() {
    for (const auto& [number, former] : former_) sigaction(number, &former, nullptr);
  }

  // The last signal that came, or 0.
  static int caught() { return caught_; }

 private:
  static inline volatile sig_atomic_t caught_ = 0;
  std::vector<std::pair<int, struct sigaction>> former_;
};

}  // namespace memlink
