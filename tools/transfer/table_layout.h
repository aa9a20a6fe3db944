// Finds how a table is written: its delimiter, its header, and the columns that the options name.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "tools/transfer/console.h"
#include "tools/transfer/options.h"
#include "tools/transfer/table_record.h"
#include "tools/transfer/text_input.h"

namespace memlink::transfer {

struct TableLayout {
  char delimiter = ',';
  Dialect dialect = Dialect::kQuoted;
  // Tabs come from spreadsheets, which quote, and from databases, which escape. While this is set,
  // nothing has shown which of them wrote the table.
  bool dialect_in_doubt = false;
  // In a table that is drawn, the line below the header.
  std::string rule;
  bool has_header = true;
  // The columns' names, or their numbers for a table without a header.
  std::vector<std::string> names;
  // Indexes into `names`.
  std::optional<size_t> key;
  size_t value = 0;
  std::vector<size_t> masks;
  std::optional<size_t> tag;
  // The table is from `export --format csv`, so its cells are written in that way.
  bool is_exported = false;
  // Such a table's own description of its lists, unless options replace it.
  std::optional<size_t> format;
  std::optional<size_t> expires;
};

// Consumes the header and what is above it. Warns of lines and columns that are not imported.
Status FindLayout(TextInput& input, const ImportOptions& options, Console& console,
                  TableLayout& layout);

}  // namespace memlink::transfer
