// Lets signals end a wait in place of the program.
#pragma once

#include <csignal>
#include <initializer_list>
#include <utility>
#include <vector>

namespace memlink::cli {

// While it lives, these signals make system calls fail with EINTR. One that is ignored stays so.
class Interrupts {
 public:
  Interrupts(std::initializer_list<int> signals) {
    caught_ = 0;
    struct sigaction action {};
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

}  // namespace memlink::cli
