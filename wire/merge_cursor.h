// Where a `merge` goes on. Clients that merge the answers of several shards make cursors too.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace memlink {

inline constexpr std::string_view kFirstMergeCursor = "0";

// It names the last element that was shown, which need not be in any list by now. Its text is the
// members in their order with dots between them, and the value in hexadecimal.
struct MergeCursor {
  uint64_t place = 0;  // Lists from this place on have yet to show their element that equals it.
  std::string value;   // As a row shows it.
  std::vector<int64_t> numbers;  // Of the ordering fields, in the order in which they count.

  static std::optional<MergeCursor> Parse(std::string_view text);
  std::string ToString() const;
};

}  // namespace memlink
