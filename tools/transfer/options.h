// The options of `memlink import` and `memlink export`, each with its flag and its help text.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace memlink::transfer {

// Options are as the user typed them, and empty or false if absent. Import checks them itself.
struct ImportOptions {
  // FILE: An export, or a CSV or TSV table; - is standard input
  std::string path;
  // --if-exists fail|skip|replace|append: What to do about a list that exists (default: fail)
  std::string if_exists;
  // --skip-duplicates: Leave out values that a unique list already has
  bool skip_duplicates = false;
  // --dry-run: Check the file, and change nothing
  bool dry_run = false;
  // --key-prefix TEXT: Put this before every key
  std::string key_prefix;
  // --format jsonl|csv|tsv|mysql|postgres: The file's format (default: as its start shows)
  std::string format;
  // --encoding NAME: The file's encoding, such as GBK, or binary (default: UTF-8 or UTF-16)
  std::string encoding;

  // Reading a table:
  // --key-column COLUMN: The column of the lists' keys (default: key)
  std::string key_column;
  // --key KEY: Put all rows in this one list
  std::string key;
  // --value-column COLUMN: The column of the values (default: value)
  std::string value_column;
  // --mask-column COLUMN: The column of the masks; or repeat it, once for each field
  std::vector<std::string> mask_columns;
  // --tag-column COLUMN: The column that is true for hidden elements
  std::string tag_column;
  // --no-header: The table has no header, and columns go by number from 1
  bool no_header = false;
  // --delimiter CHARACTER: What separates cells, or the word tab (default: as the header shows)
  std::string delimiter;
  // --spaces keep|trim: What to do with spaces around a value that has no quotes
  std::string spaces;

  // The lists that a table makes:
  // --valuelen N: The most bytes in a value, or 0 for integers (default: 255)
  std::string valuelen;
  // --maskformat WIDTHS: The widths of the mask's fields in bits, as in 4:1 (default: none)
  std::string maskformat;
  // --unique: No value twice in a list
  bool unique = false;
  // --sorted: Unique, and ascending by value
  bool sorted = false;
  // --order FIELDS: Unique, and in the order of these fields, as in -1,3
  std::string order;
  // --max N: The most elements in a list
  std::string max;
  // --drop head|tail|none: The end at which elements beyond --max fall off (default: tail)
  std::string drop;
  // --max-age SPAN: Remove elements older than this, as in 30d
  std::string max_age;
};

struct ExportOptions {
  // PREFIX: Only the lists whose keys start with this
  std::string prefix;
};

}  // namespace memlink::transfer
