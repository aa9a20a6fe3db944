// Splits one row of a table into its cells.
#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace memlink::transfer {

// How a cell holds a delimiter or a line break.
enum class Dialect : uint8_t {
  kQuoted,    // Within double quotes, as in RFC 4180.
  kMysql,     // After a backslash, as `mysql --batch` and INTO OUTFILE write.
  kPostgres,  // After a backslash, in the text format of COPY.
  kAligned,   // Not at all, as psql and mysql print a table for people.
  kMarkdown,  // A bar after a backslash, and a line break not at all.
};

inline bool IsDrawn(Dialect dialect) {
  return dialect == Dialect::kAligned || dialect == Dialect::kMarkdown;
}

struct Cell {
  std::string text;
  bool quoted = false;
  bool null = false;
};

class TableRecord {
 public:
  static constexpr size_t kMaxCells = 16'384;

  enum class Result : uint8_t { kWhole, kNeedsMore, kMalformed };

  // Reads the row that `text` starts with. `ended` says that nothing follows `text`.
  Result Parse(std::string_view text, bool ended, char delimiter, Dialect dialect);

  // After kWhole: the cells, of which there is at least one, and the row's size with its line end.
  std::span<const Cell> cells() const { return {cells_.data(), count_}; }
  std::span<Cell> cells() { return {cells_.data(), count_}; }
  size_t bytes() const { return bytes_; }
  // After kMalformed.
  const std::string& problem() const { return problem_; }

 private:
  Result ParseQuoted(std::string_view text, bool ended, char delimiter, Cell& cell);
  Result ParseEscaped(std::string_view text, bool ended, char delimiter, Dialect dialect,
                      Cell& cell);
  Result ParseDrawn(std::string_view text, char delimiter, Dialect dialect, Cell& cell);
  Result Malformed(std::string problem);

  std::vector<Cell> cells_;  // Those past count_ are kept for their memory.
  size_t count_ = 0;
  size_t bytes_ = 0;
  std::string problem_;
};

}  // namespace memlink::transfer
