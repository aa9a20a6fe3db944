// Reads the names, numbers and switches in a table's cells, as databases and spreadsheets write
// them.
#pragma once

#include <string>
#include <string_view>

#include "include/memlink/status.h"
#include "tools/transfer/table_record.h"

namespace memlink::transfer {

// Whether two column names differ only in letter case, or in a space or hyphen for an underscore.
bool IsSameName(std::string_view a, std::string_view b);

// Whether the text has the form in which a spreadsheet shows a long number, as 1.23457E+15.
bool LooksRounded(std::string_view text);

// Each of these appends to `out`. An error's message goes on from the column's name.

// A whole number, as plain digits.
Status AppendInteger(std::string_view text, std::string& out);
// One field of a mask, or several with colons between. A boolean is 1 or 0, and no value is 0.
Status AppendMaskFields(const Cell& cell, std::string& out);

Status ReadTag(const Cell& cell, bool& tagged);

}  // namespace memlink::transfer
