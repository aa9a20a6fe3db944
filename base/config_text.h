// Splits settings text into names and values: `a=1;b=2`, or a file with one `a = 1` a line.
#pragma once

#include <string>
#include <string_view>

#include "base/function_ref.h"
#include "include/memlink/status.h"

namespace memlink {

using SettingVisitor = FunctionRef<Status(std::string_view name, std::string_view value)>;

// A backslash makes a following `;` or backslash part of the value. `config_file=PATH` visits that
// file's settings in its place; errors then name the file and the line.
Status VisitSettings(std::string_view text, SettingVisitor visit);

// The parts of that for a file with further kinds of lines. `visit` gets each line that is not
// blank, without its comment. Errors name the file and the line, and call the file `setting`.
Status VisitLines(std::string_view setting, const std::string& path,
                  FunctionRef<Status(std::string_view line)> visit);
// Takes such a line as `name = value`.
Status VisitSettingLine(std::string_view line, SettingVisitor visit);
// Takes the straight quotes off a value that has them, and refuses other quotes.
Status Unquote(std::string_view& value);

}  // namespace memlink
