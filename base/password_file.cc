// Reads a file of `user:password` lines, and notices passwords that may not be as they were meant.
#include "base/password_file.h"

#include <fmt/format.h>

#include <algorithm>

#include "base/small_file.h"
#include "base/text.h"
#include "base/utf8.h"

namespace memlink {
namespace {

// Straight, curly and angle quotes. Languages and editors pair them in many ways.
constexpr std::string_view kQuoteMarks[] = {
    "\"", "'", "`", "\u2018", "\u2019", "\u201a", "\u201c", "\u201d", "\u201e", "\u00ab", "\u00bb"};

// Text may follow the closing quote, as in `"secret";`.
bool LooksQuoted(std::string_view text) {
  const auto* opening =
      std::ranges::find_if(kQuoteMarks, [&](auto mark) { return text.starts_with(mark); });
  if (opening == std::end(kQuoteMarks)) return false;
  return std::ranges::any_of(kQuoteMarks, [&](auto mark) {
    return text.find(mark, opening->size()) != std::string_view::npos;
  });
}

// A mark without a blank beside it is common in a random password, so it does not count.
bool SeemsToHaveComment(std::string_view text) {
  for (size_t i = 0; i < text.size(); ++i) {
    const std::string_view rest = text.substr(i);
    if (rest.starts_with('#') && StartingBlankBytes(rest.substr(1)) != 0) return true;
    const bool is_mark = rest.starts_with('#') || rest.starts_with(';') || rest.starts_with("//");
    if (is_mark && EndingBlankBytes(text.substr(0, i)) != 0) return true;
  }
  // As in a secret's file that starts with the line `#staging`.
  return text.starts_with('#') && text.find_first_of(" \t\r\n") != std::string_view::npos;
}

}  // namespace

Status PasswordLine::CheckColon() const {
  if (has_colon) return {};
  return BadArgument(place + ": there is no colon; write user:password");
}

std::vector<std::string> PasswordLine::Warnings() const {
  std::vector<std::string> warnings = WarningsAboutSecret(place + ": the password", password);
  if (LooksQuoted(user + password)) {
    warnings.push_back(place +
                       ": the user or the whole line looks quoted, but the quotes count as part "
                       "of the login");
  }
  return warnings;
}

Status ReadPasswordFile(const std::string& path, std::vector<PasswordLine>& lines) {
  std::string text;
  MEMLINK_TRY(ReadSmallFile("the password file", path, text));
  std::string_view rest = text;
  for (int number = 1; !rest.empty(); ++number) {
    const std::string_view line = TrimBlanks(TakeLine(rest));
    if (line.empty() || line.starts_with('#')) continue;
    const size_t colon = line.find(':');
    PasswordLine& entry = lines.emplace_back();
    entry.place = fmt::format("{} line {}", Escape(path), number);
    entry.user = TrimBlanks(line.substr(0, colon));
    entry.has_colon = colon != std::string_view::npos;
    if (entry.has_colon) entry.password = TrimBlanks(line.substr(colon + 1));
  }
  return {};
}

std::vector<std::string> WarningsAboutSecret(std::string_view subject, std::string_view secret) {
  std::vector<std::string> warnings;
  if (LooksQuoted(secret))
    warnings.push_back(fmt::format("{} looks quoted, but the quotes count as part of it", subject));
  if (SeemsToHaveComment(secret)) {
    warnings.push_back(fmt::format(
        "{} seems to end in a comment or to hold one, but that text counts as part of it",
        subject));
  }
  return warnings;
}

}  // namespace memlink
