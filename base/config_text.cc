// Splits settings text into names and values.
#include "base/config_text.h"

#include <fmt/format.h>

#include "base/small_file.h"
#include "base/text.h"
#include "base/utf8.h"

namespace memlink {
namespace {

bool StartsWithQuote(std::string_view value) {
  return value.starts_with('"') || value.starts_with('\'');
}

bool IsQuoted(std::string_view value) {
  return value.size() >= 2 && StartsWithQuote(value) && value.back() == value.front();
}

std::string_view WithoutQuotes(std::string_view value) {
  return IsQuoted(value) ? value.substr(1, value.size() - 2) : value;
}

std::string_view ValueOf(std::string_view pair) {
  return TrimBlanks(pair.substr(pair.find('=') + 1));
}

Status VisitPair(std::string_view text, SettingVisitor visit) {
  const size_t equals = text.find('=');
  if (equals == std::string_view::npos) {
    return BadArgument(fmt::format("expected name=value, not {}", Quote(text)));
  }
  return visit(TrimBlanks(text.substr(0, equals)), WithoutQuotes(ValueOf(text)));
}

// A comment starts with a `#` that begins the line, or follows a blank or the value's quotes.
std::string_view WithoutComment(std::string_view line) {
  if (line.starts_with('#')) return {};
  size_t start = 0;
  if (const std::string_view value = ValueOf(line);
      line.find('=') < line.find('#') && StartsWithQuote(value)) {
    const size_t closing = line.find(value.front(), value.data() - line.data() + 1);
    if (closing == std::string_view::npos) return line;
    start = closing + 1;
  }
  for (size_t i = start; i < line.size(); ++i) {
    if (line[i] == '#' && (i == start || EndingBlankBytes(line.substr(0, i)) != 0)) {
      return line.substr(0, i);
    }
  }
  return line;
}

Status VisitFile(const std::string& path, SettingVisitor visit) {
  return VisitLines("config_file", path, [&](std::string_view line) {
    return VisitSettingLine(line, [&](std::string_view name, std::string_view value) {
      return IsWord(name, "config_file") ? BadArgument("one config_file cannot name another")
                                         : visit(name, value);
    });
  });
}

}  // namespace

Status Unquote(std::string_view& value) {
  if (StartsWithQuote(value) && !IsQuoted(value)) {
    return BadArgument(
        fmt::format("{} starts with a quote, but does not end with it", Quote(value)));
  }
  for (const std::string_view quote : {"\u2018", "\u2019", "\u201c", "\u201d", "\u201e"}) {
    if (value.starts_with(quote))
      return BadArgument("the value has curly quotes; use straight ones");
  }
  value = WithoutQuotes(value);
  return {};
}

// It refuses what would otherwise pass for a path, though not the one that was meant.
Status VisitSettingLine(std::string_view line, SettingVisitor visit) {
  if (const size_t valid = ValidUtf8Bytes(line); valid != line.size()) {
    return BadArgument(
        fmt::format("{} is not UTF-8; save the file as UTF-8", Quote(line.substr(valid))));
  }
  std::string_view value = ValueOf(line);
  MEMLINK_TRY(Unquote(value));
  return VisitPair(line, visit);
}

Status VisitLines(std::string_view setting, const std::string& path,
                  FunctionRef<Status(std::string_view line)> visit) {
  std::string text;
  MEMLINK_TRY(ReadSmallFile(setting, path, text));
  std::string_view rest = text;
  for (int number = 1; !rest.empty(); ++number) {
    const std::string_view line = TrimBlanks(WithoutComment(TrimBlanks(TakeLine(rest))));
    if (line.empty()) continue;
    if (const Status status = visit(line); !status.ok())
      return BadArgument(fmt::format("{} line {}: {}", Escape(path), number, status.message()));
  }
  return {};
}

Status VisitSettings(std::string_view text, SettingVisitor visit) {
  const auto visit_or_include = [&](std::string_view name, std::string_view value) {
    return IsWord(name, "config_file") ? VisitFile(std::string(value), visit) : visit(name, value);
  };
  for (size_t i = 0; i < text.size(); ++i) {
    std::string pair;
    for (; i < text.size() && text[i] != ';'; ++i) {
      if (text.substr(i, 2) == "\\;" || text.substr(i, 2) == "\\\\") ++i;
      pair += text[i];
    }
    if (!Trim(pair).empty()) MEMLINK_TRY(VisitPair(Trim(pair), visit_or_include));
  }
  return {};
}

}  // namespace memlink
