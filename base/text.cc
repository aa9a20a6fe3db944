// Reading numbers and words, and showing a user's bytes safely.
#include "base/text.h"

#include <fmt/format.h>

#include <cmath>
#include <system_error>

namespace memlink {

std::optional<double> ParseReal(std::string_view text) {
  double value = 0;
  const char* end = text.data() + text.size();
  const auto [stop, error] = std::from_chars(text.data(), end, value, std::chars_format::fixed);
  if (error != std::errc() || stop != end || !std::isfinite(value)) return std::nullopt;
  return value;
}

std::optional<bool> ParseBool(std::string_view text) {
  for (const char* word : {"true", "on", "yes", "1"}) {
    if (IsWord(text, word)) return true;
  }
  for (const char* word : {"false", "off", "no", "0"}) {
    if (IsWord(text, word)) return false;
  }
  return std::nullopt;
}

std::string_view Trim(std::string_view text) {
  constexpr std::string_view kBlanks = " \t\r\n\v\f";
  const size_t first = text.find_first_not_of(kBlanks);
  if (first == std::string_view::npos) return {};
  return text.substr(first, text.find_last_not_of(kBlanks) - first + 1);
}

std::string Escape(std::string_view bytes, std::string_view also) {
  std::string out;
  for (const char byte : bytes) {
    if (byte >= ' ' && byte <= '~' && byte != '\\' && also.find(byte) == std::string_view::npos) {
      out += byte;
    } else {
      out += fmt::format("\\x{:02x}", static_cast<uint8_t>(byte));
    }
  }
  return out;
}

std::string Quote(std::string_view bytes) {
  constexpr size_t kShownBytes = 64;
  return fmt::format("'{}{}'", Escape(bytes.substr(0, kShownBytes)),
                     bytes.size() > kShownBytes ? "..." : "");
}

std::string OnlyPrintable(std::string text) {
  for (char& byte : text) byte = byte >= ' ' && byte <= '~' ? byte : '?';
  return text;
}

std::string ErrorText(int error) { return std::generic_category().message(error); }

Status ParseNumber(std::string_view name, std::string_view word, uint64_t low, uint64_t high,
                   uint64_t& number) {
  const std::optional<uint64_t> parsed = ParseInteger(word);
  if (!parsed || *parsed < low || *parsed > high) {
    return BadArgument(
        fmt::format("{} is {}, but must be a number from {} to {}", name, Quote(word), low, high));
  }
  number = *parsed;
  return {};
}

}  // namespace memlink
