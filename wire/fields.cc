// The numbers in a mask's fields, as requests write them.
#include "wire/fields.h"

#include <fmt/format.h>

#include "wire/lifetime.h"

namespace memlink {

std::optional<int64_t> ParseDelta(FieldFormat field, std::string_view text) {
  if (field.kind() != FieldFormat::kTime) return ParseSigned<int64_t>(text);
  const bool negative = text.starts_with('-');
  const std::optional<uint64_t> span =
      ParseSpan(text.substr(negative || text.starts_with('+') ? 1 : 0));
  if (!span || *span > INT64_MAX) return std::nullopt;
  return static_cast<int64_t>(*span) * (negative ? -1 : 1);
}

std::optional<int64_t> ParseRelativeTime(std::string_view text, uint64_t now_ms) {
  const std::optional<std::string_view> rest = ValueAfter("now", text);
  if (!rest || (!rest->empty() && rest->front() != '+' && rest->front() != '-')) return {};
  const std::optional<int64_t> delta = rest->empty() ? 0 : ParseDelta({FieldFormat::kTime}, *rest);
  int64_t time = 0;
  if (!delta || __builtin_add_overflow(now_ms, *delta, &time)) return std::nullopt;
  return time;
}

std::string DescribeRange(FieldFormat field) {
  if (field.kind() == FieldFormat::kTime) {
    return fmt::format("a time is Unix milliseconds from 0 to {}, now, now+SPAN or now-SPAN",
                       field.highest());
  }
  if (field.kind() == FieldFormat::kSigned)
    return fmt::format("{} signed bits hold {}..{}", field.bits(), field.lowest(), field.highest());
  return fmt::format("{} {} 0-{}", field.bits(), field.bits() == 1 ? "bit holds" : "bits hold",
                     field.highest());
}

}  // namespace memlink
