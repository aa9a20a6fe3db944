// Counts what an import leaves out, by cause.
#pragma once

#include <fmt/format.h>

#include <cstdint>
#include <map>
#include <string>
#include <string_view>

namespace memlink::transfer {

inline constexpr std::string_view kEmptyCause = "empty";

class Tally {
 public:
  // `cause` is a literal that can follow a number, as in "3 beyond max".
  void Add(std::string_view cause, uint64_t count = 1) {
    if (count != 0) counts_[cause] += count;
    total_ += count;
  }

  uint64_t total() const { return total_; }
  // As in "3 beyond max, 1 empty".
  std::string ToString() const {
    std::string text;
    for (const auto& [cause, count] : counts_)
      text += fmt::format("{}{} {}", text.empty() ? "" : ", ", count, cause);
    return text;
  }

 private:
  std::map<std::string_view, uint64_t> counts_;
  uint64_t total_ = 0;
};

}  // namespace memlink::transfer
