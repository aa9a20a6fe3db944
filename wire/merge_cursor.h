// Where a `merge` goes on. Clients that merge the answers of several shards make cursors too.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace memlink {

inline constexpr std::string_view kFirstMergeCursor = "0";
// Stands on a request's line for a cursor that is too long for it, and is the data's first line.
inline constexpr std::string_view kMergeCursorInData = "data";
inline constexpr size_t kMaxMergeCursorBytesOnLine = 900;

// It names the last element that was shown, which need not be in any list by now. Its text is the
// members in their order with dots between them, and the value in hexadecimal. A server's own
// cursor must fit on a line, so it *abridges* a long value to its start, `~` and its checksum.
struct MergeCursor {
  uint64_t place = 0;  // Lists from this place on have yet to show their element that equals it.
  std::string value;   // As a row shows it.
  std::vector<int64_t> numbers;  // Of the ordering fields, in the order in which they count.
  // Of the whole value, if `value` is only its start.
  std::optional<uint64_t> checksum = {};  // NOLINT(*-member-init)

  static std::optional<MergeCursor> Parse(std::string_view text);
  void Abridge();
  std::string ToString() const;
};

}  // namespace memlink
