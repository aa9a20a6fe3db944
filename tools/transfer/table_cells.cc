// Reads the names, numbers and switches in a table's cells, as databases and spreadsheets write
// them.
#include "tools/transfer/table_cells.h"

#include <fmt/format.h>

#include <algorithm>
#include <optional>

#include "base/text.h"
#include "base/utf8.h"

namespace memlink::transfer {
namespace {

// A spreadsheet keeps no more digits than this.
constexpr size_t kExactDigits = 15;

bool AreDigits(std::string_view text) {
  return !text.empty() &&
         std::all_of(text.begin(), text.end(), [](char c) { return c >= '0' && c <= '9'; });
}

// As a spreadsheet shows a long number: 1.23457E+15.
bool LooksRounded(std::string_view text) {
  if (text.size() < 5 || text[text.size() - 3] != '+') return false;
  const std::string_view front = text.substr(0, text.size() - 4);
  return IsWord(text.substr(front.size(), 1), "e") && AreDigits(text.substr(front.size() + 2)) &&
         AreDigits(front.substr(0, 1)) &&
         (front.size() == 1 ||
          ((front[1] == '.' || front[1] == ',') && AreDigits(front.substr(2))));
}

// As 7.0, 7,00 or 1,042.
bool LooksFormatted(std::string_view text) {
  const size_t digits = std::min(text.find_first_not_of("0123456789"), text.size());
  std::string_view rest = text.substr(digits);
  if (digits == 0 || !(rest.starts_with('.') || rest.starts_with(','))) return false;
  if (rest.substr(1) == "0" || rest.substr(1) == "00") return true;
  while (rest.size() >= 4 && rest[0] == text[digits] && AreDigits(rest.substr(1, 3))) {
    rest.remove_prefix(4);
  }
  return digits <= 3 && rest.empty();
}

bool AreFullWidthDigits(std::string_view text) {
  if (text.empty()) return false;
  while (text.substr(0, 3) >= "\uff10" && text.substr(0, 3) <= "\uff19") text.remove_prefix(3);
  return text.empty();
}

// PostgreSQL writes t and f.
std::optional<bool> ReadBoolean(std::string_view text) {
  if (IsWord(text, "t") || IsWord(text, "y")) return true;
  if (IsWord(text, "f") || IsWord(text, "n")) return false;
  return ParseBool(text);
}

}  // namespace

bool IsSameName(std::string_view a, std::string_view b) {
  const auto fold = [](char c) -> int {
    return c >= 'A' && c <= 'Z' ? c + ('a' - 'A') : c == ' ' || c == '-' ? '_' : c;
  };
  return std::ranges::equal(TrimBlanks(a), TrimBlanks(b), {}, fold, fold);
}

std::string_view DoubtAbout(std::string_view text) {
  constexpr std::string_view kErrors[] = {"#N/A",   "#REF!", "#VALUE!", "#DIV/0!",
                                          "#NAME?", "#NUM!", "#NULL!",  "NaN"};
  if (std::ranges::find(kErrors, text) != std::end(kErrors)) return "a spreadsheet's error";
  if (LooksRounded(text)) return "a number that has lost digits";
  if (LooksFormatted(text)) return "a whole number that a spreadsheet has formatted";
  if (AreFullWidthDigits(text)) return "a number in full-width digits";
  return {};
}

bool LosesDigitsAsNumber(std::string_view text) {
  return AreDigits(text) && (text.size() > kExactDigits || (text.size() > 1 && text[0] == '0'));
}

bool LooksLikeHeading(std::string_view first, std::span<const std::string_view> others) {
  constexpr std::string_view kUsualNames[] = {"id",       "ids",    "uid",   "uuid",
                                              "key",      "values", "name",  "user",
                                              "username", "member", "email", "url"};
  if (std::ranges::any_of(kUsualNames, [&](auto name) { return IsSameName(first, name); }) ||
      (first.size() > 3 &&
       IsSameName(first, fmt::format("{}_id", first.substr(0, first.size() - 3))))) {
    return true;
  }
  const auto has_digit = [](std::string_view text) {
    return text.find_first_of("0123456789") != text.npos;
  };
  const auto sets_it_apart = [&](auto test) {
    return !others.empty() && !test(first) && std::ranges::all_of(others, test);
  };
  return sets_it_apart(has_digit) || sets_it_apart(AreDigits);
}

Status AppendInteger(std::string_view text, std::string& out) {
  text = TrimBlanks(text);
  std::optional<uint64_t> number = ParseSigned(text);
  if (const size_t point = number ? text.npos : text.find_first_of(".,"); point != text.npos) {
    // 12.0 and 12,00 are 12 in any country, but 12.000 may be twelve thousand.
    const std::string_view fraction = text.substr(point + 1);
    if (point <= kExactDigits && (fraction == "0" || fraction == "00")) {
      number = ParseSigned(text.substr(0, point));
    }
  }
  if (number) {
    const fmt::format_int digits(*number);
    out.append(digits.data(), digits.size());
    return {};
  }
  if (LooksRounded(text)) {
    return BadArgument(fmt::format(
        "is {}, which has lost digits; format the column as text, and fill it again", Quote(text)));
  }
  return BadArgument(
      fmt::format("is {}, but must be a whole number from 0 to {}, in digits without separators",
                  Quote(text), UINT64_MAX));
}

Status AppendMaskFields(const Cell& cell, std::string& out) {
  for (Splitter fields(cell.null ? std::string_view() : cell.text, ':'); !fields.done();) {
    const std::string_view field = TrimBlanks(fields.Next());
    const std::optional<bool> boolean = field.empty() ? false : ReadBoolean(field);
    if (boolean) {
      out += *boolean ? '1' : '0';
    } else {
      // The list's format tells later whether the field is signed.
      const bool negative = field.starts_with('-') && AreDigits(field.substr(1, 1));
      out += negative ? "-" : "";
      MEMLINK_TRY(AppendInteger(field.substr(negative ? 1 : 0), out));
    }
    if (!fields.done()) out += ':';
  }
  return {};
}

Status ReadTag(const Cell& cell, bool& tagged) {
  std::string digits;
  if (IsWord(TrimBlanks(cell.text), "del")) {
    digits = "1";
  } else if (!AppendMaskFields(cell, digits).ok() || (digits != "0" && digits != "1")) {
    return BadArgument(
        fmt::format("is {}, but must be 1, true or del to hide the element, and 0, "
                    "false or empty to show it; --ignore-column leaves a column out",
                    Quote(cell.text)));
  }
  tagged = digits == "1";
  return {};
}

}  // namespace memlink::transfer
