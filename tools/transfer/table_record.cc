// Splits one row of a table into its cells.
#include "tools/transfer/table_record.h"

#include <fmt/format.h>

#include <charconv>

#include "base/text.h"
#include "base/utf8.h"

namespace memlink::transfer {
namespace {

bool EndsCell(char byte, char delimiter) {
  return byte == delimiter || byte == '\n' || byte == '\r';
}

// The byte that a backslash and the start of `text` stand for. Returns how much of `text` is used.
size_t Unescape(std::string_view text, Dialect dialect, char& byte) {
  if (dialect == Dialect::kPostgres) {
    const bool hex = text[0] == 'x';
    const std::string_view digits = hex ? text.substr(1, 2) : text.substr(0, 3);
    unsigned number = 0;
    const auto [end, error] =
        std::from_chars(digits.data(), digits.data() + digits.size(), number, hex ? 16 : 8);
    byte = static_cast<char>(number);
    if (error == std::errc()) return end - text.data();
  }
  const std::string_view letters = dialect == Dialect::kMysql ? "bnrt0Z" : "bnrtfv";
  const char* meanings = dialect == Dialect::kMysql ? "\b\n\r\t\0\x1a" : "\b\n\r\t\f\v";
  const size_t found = letters.find(text[0]);
  byte = found == std::string_view::npos ? text[0] : meanings[found];
  return 1;
}

}  // namespace

TableRecord::Result TableRecord::Parse(std::string_view text, bool ended, char delimiter,
                                       Dialect dialect) {
  count_ = 0;
  for (bytes_ = 0;; ++bytes_) {
    if (count_ == kMaxCells) return Malformed(fmt::format("the row has over {} cells", kMaxCells));
    if (count_ == cells_.size()) cells_.emplace_back();
    Cell& cell = cells_[count_++];
    // Were each cell to keep the room of its longest text, they could add up without bound.
    if (cell.text.capacity() > 512) std::string().swap(cell.text);
    cell.text.clear();
    cell.quoted = cell.null = false;
    const Result result = dialect == Dialect::kQuoted ? ParseQuoted(text, ended, delimiter, cell)
                          : IsDrawn(dialect)          ? ParseDrawn(text, delimiter, dialect, cell)
                                             : ParseEscaped(text, ended, delimiter, dialect, cell);
    if (result != Result::kWhole) return result;
    if (bytes_ == text.size()) return ended ? Result::kWhole : Result::kNeedsMore;
    if (text[bytes_] != delimiter) break;
  }
  // The line feed of a CRLF that is split between two windows reads as a blank row.
  bytes_ += text.substr(bytes_).starts_with("\r\n") ? 2 : 1;
  return Result::kWhole;
}

TableRecord::Result TableRecord::ParseQuoted(std::string_view text, bool ended, char delimiter,
                                             Cell& cell) {
  const auto past_spaces = [&](size_t at) {
    while (at < text.size() && text[at] == ' ' && delimiter != ' ') ++at;
    return at;
  };
  size_t at = past_spaces(bytes_);
  if (at == text.size() || text[at] != '"') {
    while (at < text.size() && !EndsCell(text[at], delimiter)) ++at;
    cell.text = text.substr(bytes_, at - bytes_);
    cell.null = cell.text == "NULL" || cell.text == "\\N";
    bytes_ = at;
    return Result::kWhole;
  }
  cell.quoted = true;
  for (bool doubled = true; doubled;) {
    const size_t quote = text.find('"', at + 1);
    if (quote == std::string_view::npos) {
      if (!ended) return Result::kNeedsMore;
      return Malformed(fmt::format("the quote that opens cell {} is never closed", count_));
    }
    doubled = text.substr(quote).starts_with("\"\"");
    cell.text += text.substr(at + 1, quote - at - (doubled ? 0 : 1));
    at = quote + 1;
  }
  bytes_ = past_spaces(at);
  if (bytes_ == text.size() || EndsCell(text[bytes_], delimiter)) return Result::kWhole;
  return Malformed(fmt::format("cell {} goes on with {} after its closing quote", count_,
                               Quote(text.substr(bytes_, 1))));
}

TableRecord::Result TableRecord::ParseEscaped(std::string_view text, bool ended, char delimiter,
                                              Dialect dialect, Cell& cell) {
  const size_t start = bytes_;
  while (bytes_ < text.size() && text[bytes_] != delimiter && text[bytes_] != '\n') {
    char byte = text[bytes_++];
    if (byte == '\\') {
      if (bytes_ == text.size()) {
        return ended ? Malformed("the input ends in a backslash") : Result::kNeedsMore;
      }
      bytes_ += Unescape(text.substr(bytes_), dialect, byte);
    } else if (byte == '\r' && text.substr(bytes_).starts_with('\n')) {
      --bytes_;
      break;
    }
    cell.text += byte;
  }
  const std::string_view written = text.substr(start, bytes_ - start);
  cell.null = written == "\\N" || (dialect == Dialect::kMysql && written == "NULL");
  return Result::kWhole;
}

TableRecord::Result TableRecord::ParseDrawn(std::string_view text, char delimiter, Dialect dialect,
                                            Cell& cell) {
  for (; bytes_ < text.size() && !EndsCell(text[bytes_], delimiter); ++bytes_) {
    if (dialect == Dialect::kMarkdown && text.substr(bytes_).starts_with("\\|")) ++bytes_;
    cell.text += text[bytes_];
  }
  cell.null = TrimBlanks(cell.text) == "NULL";
  return Result::kWhole;
}

TableRecord::Result TableRecord::Malformed(std::string problem) {
  problem_ = std::move(problem);
  return Result::kMalformed;
}

}  // namespace memlink::transfer
