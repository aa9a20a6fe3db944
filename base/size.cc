// Reads a size as a person types it.
#include "base/size.h"

#include <fmt/format.h>

#include "base/text.h"
#include "base/utf8.h"

namespace memlink {
namespace {

// Each is 1024 times the one before, and the first is 1024 bytes.
constexpr std::string_view kUnitLetters = "kmgt";

std::optional<uint64_t> BytesOfUnit(std::string_view unit) {
  if (IsWord(unit, "b") || IsWord(unit, "byte") || IsWord(unit, "bytes")) return 1;
  uint64_t bytes = 1;
  for (const char letter : kUnitLetters) {
    bytes <<= 10;
    for (const char* ending : {"", "b", "i", "ib"}) {
      if (IsWord(unit, std::string(1, letter) + ending)) return bytes;
    }
  }
  return std::nullopt;
}

// In the largest unit that divides it.
std::string FormatSize(uint64_t bytes) {
  std::string unit;
  for (const char letter : kUnitLetters) {
    if (bytes == 0 || bytes % 1024 != 0) break;
    bytes /= 1024;
    unit = letter;
  }
  return fmt::format("{}{}", bytes, unit);
}

std::string_view TakeDigits(std::string_view& text) {
  const std::string_view digits = text.substr(0, text.find_first_not_of("0123456789"));
  text.remove_prefix(digits.size());
  return digits;
}

// The error's message is empty for a text that is no size at all.
Status ReadSize(std::string_view text, bool counts_mebibytes, uint64_t& bytes) {
  const std::string_view whole = TakeDigits(text);
  if (text.starts_with(',')) {
    return BadArgument("a comma is ambiguous, so write 1.5g for a fraction, or 1500m");
  }
  const bool has_point = text.starts_with('.');
  if (has_point) text.remove_prefix(1);
  const std::string_view fraction = TakeDigits(text);
  const std::optional<uint64_t> unit =
      text.empty() ? (counts_mebibytes ? 1 << 20 : 1) : BytesOfUnit(TrimBlanks(text));
  if (!unit || (has_point ? fraction : whole).empty()) return Status(Code::kBadArgument);
  if (has_point && (text.empty() || *unit == 1))
    return BadArgument("a fraction needs a unit larger than a byte");
  // Many languages write 2048 as 2.048.
  if (fraction.size() == 3 && !whole.empty() && whole.size() <= 3 && whole[0] != '0') {
    return BadArgument(fmt::format(
        "the point may mark thousands, so write {0}{1}{2}, or {0}.{1}0{2} for the fraction", whole,
        fraction, TrimBlanks(text)));
  }

  const std::optional<uint64_t> units = whole.empty() ? 0 : ParseInteger(whole);
  if (!units || *units > UINT64_MAX / *unit) return BadArgument("it does not fit 64 bits");
  // From the last digit to the first, which is exact for any number of digits.
  uint64_t part = 0;
  for (auto digit = fraction.rbegin(); digit != fraction.rend(); ++digit)
    part = (part + (*digit - '0') * *unit) / 10;
  bytes = *units * *unit + part;
  // Rounding must not give 0, which turns some limits off.
  if (bytes == 0 && fraction.find_first_not_of('0') != std::string_view::npos)
    return BadArgument("it is less than a byte");
  return {};
}

}  // namespace

std::optional<uint64_t> SizeSyntax::Parse(std::string_view text) const {
  uint64_t bytes = 0;
  if (!ReadSize(text, counts_mebibytes, bytes).ok() || bytes < min_bytes || bytes > max_bytes)
    return std::nullopt;
  return bytes;
}

std::string SizeSyntax::Expected() const {
  std::string words =
      fmt::format("a number of {} or a size in k, m, g or t", counts_mebibytes ? "MiB" : "bytes");
  if (min_bytes != 0 || max_bytes != UINT64_MAX)
    words += fmt::format(", from {} to {}", FormatSize(min_bytes), FormatSize(max_bytes));
  return words;
}

std::string SizeSyntax::Advice(std::string_view text) const {
  uint64_t unused = 0;
  const Status status = ReadSize(text, counts_mebibytes, unused);
  return status.message().empty() ? "" : fmt::format("; {}", status.message());
}

bool IsSizeUnit(std::string_view word) { return BytesOfUnit(word).has_value(); }

}  // namespace memlink
