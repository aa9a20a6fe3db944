// Reads the names, numbers and switches in a table's cells, as databases and spreadsheets write
// them.
#pragma once

#include <span>
#include <string>
#include <string_view>

#include "include/memlink/status.h"
#include "tools/transfer/table_record.h"

namespace memlink::transfer {

// Whether two column names differ only in letter case, or in a space or hyphen for an underscore.
bool IsSameName(std::string_view a, std::string_view b);

// What a key or a text value may be other than it seems, as 7.0 may have been 7. Mostly empty.
std::string_view DoubtAbout(std::string_view text);

// Whether these are digits that a spreadsheet would not keep, as in 007 or a number over 15 digits.
bool LosesDigitsAsNumber(std::string_view text);

// Whether the first of some lines with one value each is rather the name of their column.
bool LooksLikeHeading(std::string_view first, std::span<const std::string_view> others);

// Each of these appends to `out`. An error's message goes on from the column's name.

// A whole number, as plain digits.
Status AppendInteger(std::string_view text, std::string& out);
// One field of a mask, or several with colons between. A boolean is 1 or 0, and no value is 0.
Status AppendMaskFields(const Cell& cell, std::string& out);

Status ReadTag(const Cell& cell, bool& tagged);

}  // namespace memlink::transfer
