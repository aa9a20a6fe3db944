// Reads a short file that a person wrote.
#pragma once

#include <string>
#include <string_view>

#include "include/memlink/status.h"

namespace memlink {

// Leaves out a byte-order mark. `setting` is the name that gave the path, for messages.
Status ReadSmallFile(std::string_view setting, const std::string& path, std::string& text);

// Removes the first line from `text`, and returns it without its end: LF, CR LF or CR.
std::string_view TakeLine(std::string_view& text);

}  // namespace memlink
