// The numbers in a mask's fields, as requests write them.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "base/text.h"
#include "include/memlink/command.h"

namespace memlink {

// A number with an optional sign. For a time it is a span, as in -5m.
std::optional<int64_t> ParseDelta(FieldFormat field, std::string_view text);
// `now`, `now+SPAN` or `now-SPAN`.
std::optional<int64_t> ParseRelativeTime(std::string_view text, uint64_t now_ms);

// Nothing unless the field holds the number.
inline std::optional<int64_t> ParseField(FieldFormat field, std::string_view text,
                                         uint64_t now_ms) {
  std::optional<int64_t> number = ParseInteger<int64_t>(text);
  if (!number && field.kind() == FieldFormat::kTime) number = ParseRelativeTime(text, now_ms);
  if (!number || *number < field.lowest() || *number > field.highest()) return std::nullopt;
  return text[0] != '-' || field.kind() == FieldFormat::kSigned ? number : std::nullopt;
}

// For messages, as in "4 bits hold 0-15".
std::string DescribeRange(FieldFormat field);

}  // namespace memlink
