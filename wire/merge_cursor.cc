// Where a `merge` goes on.
#include "wire/merge_cursor.h"

#include <fmt/format.h>

#include "base/hash.h"
#include "base/text.h"
#include "include/memlink/command.h"

namespace memlink {

std::optional<MergeCursor> MergeCursor::Parse(std::string_view text) {
  Splitter parts(text, '.');
  const std::optional<uint64_t> place = ParseInteger(parts.Next());
  Splitter value(parts.Next(), '~');
  std::string_view digits = value.Next();
  if (!place || digits.empty() || digits.size() % 2 != 0) return std::nullopt;
  MergeCursor cursor{*place, {}, {}};
  if (!value.done() && !(cursor.checksum = ParseInteger(value.Next(), 16))) return std::nullopt;
  for (; !digits.empty(); digits.remove_prefix(2)) {
    const std::optional<uint8_t> byte = ParseInteger<uint8_t>(digits.substr(0, 2), 16);
    if (!byte) return std::nullopt;
    cursor.value += static_cast<char>(*byte);
  }
  while (!parts.done()) {
    const std::optional<int64_t> number = ParseInteger<int64_t>(parts.Next());
    if (!number) return std::nullopt;
    cursor.numbers.push_back(*number);
  }
  return cursor;
}

void MergeCursor::Abridge() {
  if (value.size() <= kMaxShortValueBytes) return;
  checksum = Checksum(value);
  value.resize(kMaxShortValueBytes);
}

std::string MergeCursor::ToString() const {
  constexpr char kDigits[] = "0123456789abcdef";
  std::string text = fmt::to_string(place) + ".";
  for (const uint8_t byte : value) text.append({kDigits[byte / 16], kDigits[byte % 16]});
  if (checksum) text += fmt::format("~{:x}", *checksum);
  for (const int64_t number : numbers) text.append(".").append(fmt::to_string(number));
  return text;
}

}  // namespace memlink
