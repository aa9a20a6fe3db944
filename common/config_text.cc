// Splits settings text into names and values.
#include "common/config_text.h"

#include <fmt/core.h>

#include "common/small_file.h"
#include "common/text.h"

namespace memlink {
namespace {

Status VisitPair(std::string_view text, SettingVisitor visit) {
  const size_t equals = text.find('=');
  if (equals == std::string_view::npos) {
    return BadArgument(fmt::format("expected name=value, not {}", Quote(text)));
  }
  std::string_view value = Trim(text.substr(equals + 1));
  if (value.size() >= 2 && (value[0] == '"' || value[0] == '\'') && value.back() == value[0]) {
    value = value.substr(1, value.size() - 2);
  }
  return visit(Trim(text.substr(0, equals)), value);
}

// A comment starts with a `#` that begins the line or follows a blank outside quotes.
std::string_view WithoutComment(std::string_view line) {
  bool quoted = false;
  for (size_t i = 0; i < line.size(); ++i) {
    if (line[i] == '"') quoted = !quoted;
    if (line[i] == '#' && !quoted && (i == 0 || line[i - 1] == ' ' || line[i - 1] == '\t')) {
      return line.substr(0, i);
    }
  }
  return line;
}

Status VisitFile(const std::string& path, SettingVisitor visit) {
  std::string text;
  MEMLINK_TRY(ReadSmallFile("config_file", path, text));
  const auto visit_line = [&](std::string_view name, std::string_view value) {
    return IsWord(name, "config_file") ? BadArgument("one config_file cannot name another")
                                       : visit(name, value);
  };
  Splitter lines(text, text.find('\n') == std::string::npos ? '\r' : '\n');
  for (int number = 1; !lines.done(); ++number) {
    const std::string_view line = Trim(WithoutComment(lines.Next()));
    if (line.empty()) continue;
    if (const Status status = VisitPair(line, visit_line); !status.ok()) {
      return BadArgument(fmt::format("{} line {}: {}", Escape(path), number, status.message()));
    }
  }
  return {};
}

}  // namespace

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
