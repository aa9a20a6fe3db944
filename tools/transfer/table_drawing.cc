// Knows the lines that a program draws around a table's rows when it prints them for people.
#include "tools/transfer/table_drawing.h"

#include "base/text.h"
#include "base/utf8.h"

namespace memlink::transfer {

bool IsRule(std::string_view line) {
  line = TrimBlanks(line);
  const bool is_long_enough = line.size() >= 3 || line == "--";
  bool has_stroke = false;
  for (uint32_t character = 0; !line.empty();) {
    const size_t size = ReadCharacter(line, character);
    const bool is_stroke = character == '-' || (character >= 0x2500 && character <= 0x257f);
    if (size == 0 || (!is_stroke && line.find_first_of("+|: ") != 0)) return false;
    has_stroke = has_stroke || is_stroke;
    line.remove_prefix(size);
  }
  return has_stroke && is_long_enough;
}

std::optional<uint64_t> ParseRowCount(std::string_view line) {
  const bool is_psql = line.starts_with('(');
  if (is_psql) line.remove_prefix(1);
  const size_t space = line.find(' ');
  if (space == line.npos || !line.substr(space).starts_with(" row")) return std::nullopt;
  std::string_view rest = line.substr(space + 4);
  if (rest.starts_with('s')) rest.remove_prefix(1);
  if (is_psql ? rest != ")" : !rest.starts_with(" in set (")) return std::nullopt;
  return ParseInteger(line.substr(0, space));
}

}  // namespace memlink::transfer
