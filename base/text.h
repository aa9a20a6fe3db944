// Reading numbers and words, and showing a user's bytes safely.
#pragma once

#include <charconv>
#include <cstdint>
#include <limits>
#include <optional>
#include <string>
#include <string_view>

#include "include/memlink/status.h"

namespace memlink {

template <typename Integer>
[[gnu::noinline]] bool ParseWithLibrary(std::string_view text, int base, Integer& value) {
  const char* end = text.data() + text.size();
  const auto [stop, error] = std::from_chars(text.data(), end, value, base);
  return error == std::errc() && stop == end;
}

// Plain digits, with a minus sign only for a signed type. Overflow and trailing junk are errors.
template <typename Integer = uint64_t>
inline std::optional<Integer> ParseInteger(std::string_view text, int base = 10) {
  // Too short to overflow, and far quicker this way than in the library.
  if (base == 10 && text.size() - 1 < std::numeric_limits<Integer>::digits10 && text[0] != '-') {
    Integer value = 0;
    for (const char byte : text) {
      const auto digit = static_cast<uint8_t>(byte - '0');
      if (digit > 9) return std::nullopt;
      value = value * 10 + digit;
    }
    return value;
  }
  Integer value = 0;
  return ParseWithLibrary(text, base, value) ? std::optional(value) : std::nullopt;
}

// As memcached reads a number: a plus sign may come first.
template <typename Integer = uint64_t>
std::optional<Integer> ParseSigned(std::string_view text) {
  return ParseInteger<Integer>(text.starts_with('+') && !text.starts_with("+-") ? text.substr(1)
                                                                                : text);
}
// A lifetime in memcached's form. A time past 2038 is one too.
inline std::optional<int64_t> ParseExptime(std::string_view text) {
  const std::optional<int64_t> exptime = ParseSigned<int64_t>(text);
  return exptime <= int64_t{UINT32_MAX} ? exptime : std::nullopt;
}

// A finite decimal number.
std::optional<double> ParseReal(std::string_view text);
// true, on, yes or 1; false, off, no or 0.
std::optional<bool> ParseBool(std::string_view text);

// What a key or a word of the text protocol cannot hold.
inline bool IsSpaceOrControl(char byte) {
  return static_cast<uint8_t>(byte) <= ' ' || byte == '\x7f';
}

// Whether `text` is `lower_case` in any letter case.
inline bool IsWord(std::string_view text, std::string_view lower_case) {
  if (text.size() != lower_case.size()) return false;
  for (size_t i = 0; i < text.size(); ++i) {
    if (text[i] == lower_case[i]) continue;
    if (text[i] < 'A' || text[i] > 'Z' || text[i] + ('a' - 'A') != lower_case[i]) return false;
  }
  return true;
}

// What follows `name` in a word such as `max=5`. `name` is in lower case, with its equals sign.
inline std::optional<std::string_view> ValueAfter(std::string_view name, std::string_view word) {
  if (!IsWord(word.substr(0, name.size()), name)) return std::nullopt;
  return word.substr(name.size());
}

std::string_view Trim(std::string_view text);

// Yields the parts of a text between separators, empty ones included.
class Splitter {
 public:
  Splitter(std::string_view text, char separator) : rest_(text), separator_(separator) {}

  bool done() const { return done_; }
  std::string_view Next() {
    size_t size = 0;
    while (size < rest_.size() && rest_[size] != separator_) ++size;
    const std::string_view part = rest_.substr(0, size);
    done_ = size == rest_.size();
    rest_.remove_prefix(done_ ? size : size + 1);
    return part;
  }

 private:
  std::string_view rest_;
  char separator_;
  bool done_ = false;
};

// Printable ASCII as it is; the backslash, the bytes in `also` and all others as \xNN.
std::string Escape(std::string_view bytes, std::string_view also = {});
// Escaped, cut to a length that suits a message, and in single quotes.
std::string Quote(std::string_view bytes);
// With a question mark for each byte that is not printable ASCII.
std::string OnlyPrintable(std::string text);
// What an errno value means.
std::string ErrorText(int error);

inline Status BadArgument(std::string message) { return {Code::kBadArgument, std::move(message)}; }
// The error calls the number `name`.
Status ParseNumber(std::string_view name, std::string_view word, uint64_t low, uint64_t high,
                   uint64_t& number);

}  // namespace memlink
