// Writes an export as CSV, and reads its cells back.
#include "tools/transfer/csv_export.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <utility>

#include "base/text.h"
#include "base/utf8.h"
#include "tools/transfer/escapes.h"
#include "tools/transfer/table_cells.h"
#include "wire/list_options.h"

namespace memlink::transfer {
namespace {

// Goes before a cell that a spreadsheet must take as text.
constexpr char kTextMark = '\'';

bool StartsFormula(std::string_view text) {
  constexpr std::string_view kSigns[] = {"=",      "+",      "-",      "@",
                                         "\uff1d", "\uff0b", "\uff0d", "\uff20"};
  while (const size_t size = text.starts_with('"') ? 1 : StartingBlankBytes(text))
    text.remove_prefix(size);
  return std::ranges::any_of(kSigns, [&](std::string_view sign) { return text.starts_with(sign); });
}

void AppendCsvCell(std::string_view bytes, std::string& out) {
  const bool needs_quotes =
      bytes.find_first_of(",;\"") != bytes.npos || TrimBlanks(bytes).size() != bytes.size();
  if (needs_quotes) out += '"';
  if (bytes.starts_with(kTextMark) || StartsFormula(bytes) || LosesDigitsAsNumber(bytes))
    out += kTextMark;
  for (uint32_t character = 0; !bytes.empty();) {
    const size_t size = ReadCharacter(bytes, character);
    const std::string_view next = bytes.substr(0, std::max<size_t>(size, 1));
    // In some countries a spreadsheet starts a new cell at each semicolon.
    if (size == 0 || ActsOnDisplay(character) || bytes.starts_with("\\x") ||
        (next == ";" && StartsFormula(bytes.substr(1)))) {
      out += Escape(next, ";");
    } else {
      out += next == "\"" ? "\"\"" : next;
    }
    bytes.remove_prefix(next.size());
  }
  if (needs_quotes) out += '"';
}

}  // namespace

CsvWriter::CsvWriter() {
  text_ = fmt::format("key,value,mask,tagged,{},{}\n", kFormatColumn, kExpiresColumn);
}

void CsvWriter::AddList(const ListHead& list) {
  End();
  row_start_.clear();
  AppendCsvCell(list.key, row_start_);
  row_end_.clear();
  AppendCsvCell(fmt::to_string(fmt::join(WordsOf(list.options), " ")), row_end_);
  row_end_ += fmt::format(",{}\n", list.expires);
  lacks_row_ = true;
  ++lists_;
}

void CsvWriter::AddElement(const Element& element) {
  AddRow(element);
  ++elements_;
}

// An empty list is a row without a value.
void CsvWriter::End() {
  if (lacks_row_) AddRow({});
}

void CsvWriter::AddRow(const Element& element) {
  text_ += row_start_;
  text_ += ',';
  AppendCsvCell(element.value, text_);
  text_ += ',';
  // A spreadsheet would take 3:1 for a time of day.
  if (element.mask.find(':') != std::string_view::npos) {
    text_.append(1, kTextMark).append(element.mask);
  } else if (element.mask != "*") {
    AppendCsvCell(element.mask, text_);
  }
  text_ += element.tagged ? ",true," : ",false,";
  text_ += row_end_;
  lacks_row_ = false;
}

std::string BytesOfExportedCell(std::string_view text) {
  if (text.starts_with(kTextMark)) text.remove_prefix(1);
  return DecodeHexEscapes(text, "\\x");
}

}  // namespace memlink::transfer
