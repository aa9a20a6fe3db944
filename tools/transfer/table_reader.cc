// Reads the rows of a CSV or TSV table as the elements of lists.
#include "tools/transfer/table_reader.h"

#include <fmt/format.h>

#include <algorithm>

#include "base/text.h"
#include "base/utf8.h"
#include "tools/transfer/csv_export.h"
#include "tools/transfer/table_cells.h"
#include "tools/transfer/table_drawing.h"
#include "tools/transfer/table_layout.h"
#include "wire/list_options.h"

namespace memlink::transfer {
namespace {

constexpr std::string_view kNameTheWriter =
    "give --format tsv if a spreadsheet wrote the file, or else --format mysql or postgres";

bool IsBlank(const Cell& cell) {
  return cell.quoted ? cell.text.empty() : TrimBlanks(cell.text).empty();
}

class TableReader {
 public:
  TableReader(TextInput& input, const ImportOptions& options, Console& console, Tally& left_out,
              ListSink& sink)
      : input_(input), options_(options), console_(console), left_out_(left_out), sink_(sink) {}

  Status Read() {
    MEMLINK_TRY(ReadListOptions());
    MEMLINK_TRY(FindLayout(input_, options_, console_, layout_));
    if (!layout_.masks.empty() && list_.options.field_count == 0 && !layout_.is_exported) {
      return BadArgument(
          fmt::format("column {} has masks, so give the widths of their fields, as in --maskformat "
                      "4:1, or give --ignore-column",
                      Quote(layout_.names[layout_.masks[0]])));
    }
    list_.key = options_.key_prefix + options_.key;
    while (!input_.text().empty() || !input_.ended()) {
      switch (record_.Parse(input_.text(), input_.ended(), layout_.delimiter, layout_.dialect)) {
        case TableRecord::Result::kNeedsMore:
          MEMLINK_TRY(input_.Fill());
          break;
        case TableRecord::Result::kMalformed:
          return Refuse(layout_.dialect_in_doubt
                            ? fmt::format("{}; {}", record_.problem(), kNameTheWriter)
                            : record_.problem());
        case TableRecord::Result::kWhole:
          MEMLINK_TRY(ReadRecord());
          input_.Consume(record_.bytes());
      }
    }
    return in_list_ ? sink_.EndList(input_.line(), list_) : Status();
  }

 private:
  Status Refuse(std::string_view cause) const { return input_.Refuse(input_.line(), cause); }
  Status RefuseCell(size_t column, std::string_view predicate) const {
    return Refuse(fmt::format("column {} {}", Quote(layout_.names[column]), predicate));
  }
  Status InCell(size_t column, const Status& status) const {
    return status.ok() ? status : RefuseCell(column, status.message());
  }
  const Cell& cell(size_t column) const { return record_.cells()[column]; }

  Status ReadListOptions() {
    MEMLINK_TRY(options_.list.Parse(list_.options));
    const std::string_view warning = WarningAboutDrop(list_.options);
    if (options_.list.drop.empty() && !warning.empty()) console_.Warn(warning);
    return {};
  }

  // Passes over what is no row of data.
  Status ReadRecord() {
    const std::span<const Cell> cells = record_.cells();
    const bool follows_header = std::exchange(follows_header_, false);
    const std::string_view line = TrimBlanks(input_.text().substr(0, record_.bytes()));
    // A rule without bars cannot be a row, as a drawn row starts with a bar or a space.
    if (!layout_.rule.empty() && line == layout_.rule &&
        (follows_header || layout_.dialect == Dialect::kAligned)) {
      return {};
    }
    // That is how a program writes an empty value in a lone column.
    const bool is_empty_value = cells.size() == 1 && layout_.names.size() == 1 && cells[0].quoted;
    if (!is_empty_value && std::ranges::all_of(cells, IsBlank)) {
      ++blank_rows_;
      return {};
    }
    if (cells.size() == 1 && !cells[0].quoted) {
      if (cells[0].text == "\x1a") return {};  // How DOS ends a file.
      if (const auto stated = ParseRowCount(cells[0].text)) return CheckRowCount(*stated);
    }
    if (!RepeatsHeader()) {
      if (!awaits_header_) return ReadRow();
      return Refuse("this follows the count of rows, so it is no row of the table; remove it");
    }
    awaits_header_ = false;
    follows_header_ = true;
    if (!std::exchange(warned_of_header_, true))
      console_.Warn(input_.At(input_.line(), "rows that repeat the header are not imported"));
    return {};
  }

  // Joined files repeat their header. In a lone column, that could as well be a value.
  bool RepeatsHeader() const {
    const std::span<const Cell> cells = record_.cells();
    if (!layout_.has_header) return false;
    if (cells.size() == 1) {
      return !layout_.rule.empty() &&
             TrimBlanks(input_.text().substr(record_.bytes())).starts_with(layout_.rule);
    }
    return std::ranges::equal(cells, layout_.names, [](const Cell& cell, const std::string& name) {
      return TrimBlanks(cell.text) == name;
    });
  }

  // The count shows rows that were lost, that are empty, or that a line break in a value has made.
  Status CheckRowCount(uint64_t stated) {
    const uint64_t rows = rows_ - std::exchange(counted_rows_, rows_);
    const uint64_t blanks = std::exchange(blank_rows_, 0);
    awaits_header_ = layout_.has_header;
    if (stated == rows) return {};
    const bool has_empty_rows = stated > rows && stated <= rows + blanks;
    if (has_empty_rows && options_.skip_empty) {
      left_out_.Add(kEmptyCause, stated - rows);
      return {};
    }
    return Refuse(fmt::format("this line counts {}, but the table has {}; {}",
                              Counted(stated, "row"), rows,
                              has_empty_rows ? "--skip-empty leaves out the empty rows"
                                             : "if a value has a line break or looks like this "
                                               "line, write the table as CSV with quotes"));
  }

  Status ReadRow() {
    MEMLINK_TRY(CheckCellCount());
    if (layout_.dialect_in_doubt) MEMLINK_TRY(CheckDialect());
    ++rows_;
    WarnOfUnnamedCell();
    if (layout_.is_exported) DecodeExportedCells();
    if (layout_.format) {
      MEMLINK_TRY(ReadExportedList());
      if (cell(layout_.value).text.empty()) return {};
    }
    if ((layout_.key && IsMissing(*layout_.key)) || IsMissing(layout_.value)) {
      if (!options_.skip_empty) return RefuseMissing();
      left_out_.Add(kEmptyCause);
      return {};
    }
    if (layout_.key) {
      WarnIfDoubtful(*layout_.key);
      list_.key.resize(options_.key_prefix.size());
      list_.key += TextOf(*layout_.key);
    }
    Element element;
    MEMLINK_TRY(ReadValue(element.value));
    MEMLINK_TRY(ReadMask(element.mask));
    if (layout_.tag) MEMLINK_TRY(InCell(*layout_.tag, ReadTag(cell(*layout_.tag), element.tagged)));
    return sink_.Add(input_.line(), list_, element);
  }

  void WarnOfUnnamedCell() {
    const size_t columns = std::min(record_.cells().size(), layout_.names.size());
    for (size_t i = 0; i < columns && !warned_of_unnamed_; ++i) {
      if (!layout_.names[i].empty() || IsBlank(cell(i))) continue;
      warned_of_unnamed_ = true;
      console_.Warn(
          input_.At(input_.line(), fmt::format("column {} has no name, so {} in it is not imported",
                                               i + 1, Quote(cell(i).text))));
    }
  }

  // They count as quoted even if a spreadsheet has saved them without quotes.
  void DecodeExportedCells() {
    for (Cell& cell : record_.cells()) cell = {BytesOfExportedCell(cell.text), /*quoted=*/true};
  }

  // Each row describes its list, and a list's rows are adjacent.
  Status ReadExportedList() {
    if (IsMissing(*layout_.key)) return RefuseMissing();
    const std::string key = options_.key_prefix + cell(*layout_.key).text;
    const std::string& format = cell(*layout_.format).text;
    const std::string expires = layout_.expires ? cell(*layout_.expires).text : "0";
    if (in_list_ && key == list_.key) {
      if (format == list_format_ && expires == list_expires_) return {};
      return Refuse(fmt::format("the row's {} or {} differs from that of the list's first row",
                                kFormatColumn, kExpiresColumn));
    }
    if (std::exchange(in_list_, true)) MEMLINK_TRY(sink_.EndList(input_.line(), list_));
    list_ = {key, {}};
    list_format_ = format;
    list_expires_ = expires;
    std::string slashed = format;
    std::ranges::replace(slashed, ' ', '/');
    Status status = ParseListFormat(slashed, list_.options);
    if (status.ok()) status = ParseExpires(kExpiresColumn, expires, list_.expires);
    return status.ok() ? sink_.BeginList(input_.line(), list_) : Refuse(status.message());
  }

  // Of the key's or the value's column, without the spaces that are no part of it.
  std::string_view TextOf(size_t column) const {
    const Cell& source = cell(column);
    if (layout_.is_exported) return source.text;
    const bool is_padded =
        options_.spaces.empty() ? IsDrawn(layout_.dialect) : options_.spaces == "trim";
    const bool trims =
        column != layout_.value || list_.options.valuelen == 0 || (is_padded && !source.quoted);
    return trims ? TrimBlanks(source.text) : source.text;
  }

  bool IsMissing(size_t column) const { return cell(column).null || TextOf(column).empty(); }

  Status RefuseMissing() const {
    const size_t column = layout_.key && IsMissing(*layout_.key) ? *layout_.key : layout_.value;
    const std::string_view remedy = "--skip-empty leaves such rows out";
    if (cell(column).null) {
      return RefuseCell(
          column,
          fmt::format("is NULL; {}{}", remedy,
                      layout_.dialect == Dialect::kQuoted ? ", and in quotes NULL is text" : ""));
    }
    if (column != layout_.value) return RefuseCell(column, fmt::format("is empty; {}", remedy));
    return Refuse(fmt::format("the value is empty; {}", remedy));
  }

  // A delimiter too many or too few shifts the cells, so only a surplus of blank ones is let pass,
  // and only if every row has it.
  Status CheckCellCount() {
    const std::span<const Cell> cells = record_.cells();
    size_t named = layout_.names.size();
    while (layout_.names[named - 1].empty()) --named;
    if (rows_ == 0) width_ = cells.size();
    const bool fits = cells.size() == layout_.names.size() ||
                      (cells.size() == width_ && cells.size() >= named &&
                       std::ranges::all_of(cells.subspan(named), IsBlank));
    if (fits) return {};
    return Refuse(fmt::format(
        "the row has {}, but the {} has {}; a cell with {} or a line break in it needs {}",
        Counted(cells.size(), "cell"), layout_.has_header ? "header" : "first",
        layout_.names.size(), layout_.delimiter == '\t' ? "a tab" : Quote({&layout_.delimiter, 1}),
        IsDrawn(layout_.dialect) ? "a table in CSV" : "quotes"));
  }

  // Refuses a row that would import differently if a database had written it.
  Status CheckDialect() {
    std::string_view written = input_.text().substr(0, record_.bytes());
    if (written.find('"') == written.npos && written.find('\\') == written.npos) return {};
    while (written.ends_with('\n') || written.ends_with('\r')) written.remove_suffix(1);
    int lines = 0;
    for (Splitter splitter(written, '\n'); !splitter.done(); ++lines) {
      const size_t tabs = std::ranges::count(splitter.Next(), '\t');
      // Only the quotes make a row of this, so a spreadsheet wrote the table.
      if (tabs + 1 != record_.cells().size()) layout_.dialect_in_doubt = false;
    }
    if (!layout_.dialect_in_doubt) return {};
    if (lines > 1) return Refuse(fmt::format("quotes join several rows; {}", kNameTheWriter));
    for (const size_t column : {layout_.key.value_or(layout_.value), layout_.value}) {
      const Cell& used = cell(column);
      if (used.quoted || (!used.null && used.text.find('\\') != std::string::npos)) {
        return RefuseCell(column,
                          fmt::format("has {} that may or may not be part of it; {}",
                                      used.quoted ? "quotes" : "a backslash", kNameTheWriter));
      }
    }
    return {};
  }

  void WarnIfDoubtful(size_t column) {
    const bool is_value = column == layout_.value;
    bool& warned = is_value ? warned_of_value_ : warned_of_key_;
    if (warned) return;
    const std::string_view doubt = DoubtAbout(TextOf(column));
    if (doubt.empty()) return;
    warned = true;
    console_.Warn(input_.At(
        input_.line(), fmt::format("{} in column {} is taken as text, but may be {}",
                                   Quote(TextOf(column)), Quote(layout_.names[column]), doubt)));
  }

  Status ReadValue(std::string_view& value) {
    const Cell& source = cell(layout_.value);
    if (list_.options.valuelen == 0) {
      digits_.clear();
      MEMLINK_TRY(InCell(layout_.value, AppendInteger(source.text, digits_)));
      value = digits_;
      return {};
    }
    WarnIfDoubtful(layout_.value);
    value = TextOf(layout_.value);
    if (source.quoted || options_.spaces == "keep") return {};
    if (layout_.dialect != Dialect::kQuoted || TrimBlanks(value).size() == value.size()) return {};
    return RefuseCell(
        layout_.value,
        fmt::format("is {}, with space around it; give --spaces trim or --spaces keep",
                    Quote(value)));
  }

  Status ReadMask(std::string_view& mask) {
    mask = "*";
    if (layout_.masks.empty()) return {};
    if (const Cell& first = cell(layout_.masks[0]);
        layout_.masks.size() == 1 &&
        (first.null || IsBlank(first) || TrimBlanks(first.text) == "*")) {
      return {};
    }
    mask_.clear();
    for (const size_t column : layout_.masks) {
      if (!mask_.empty()) mask_ += ':';
      MEMLINK_TRY(InCell(column, AppendMaskFields(cell(column), mask_)));
    }
    mask = mask_;
    return {};
  }

  TextInput& input_;
  const ImportOptions& options_;
  Console& console_;
  Tally& left_out_;
  ListSink& sink_;
  TableLayout layout_;
  TableRecord record_;
  ListHead list_;
  std::string digits_;
  std::string mask_;
  // Of an exported table: whether list_ is begun, and the cells that described it.
  bool in_list_ = false;
  std::string list_format_;
  std::string list_expires_;
  uint64_t rows_ = 0;
  uint64_t counted_rows_ = 0;  // The rows before the last line that counted them.
  uint64_t blank_rows_ = 0;    // Since that line.
  bool follows_header_ = true;
  bool awaits_header_ = false;
  bool warned_of_unnamed_ = false;
  bool warned_of_header_ = false;
  size_t width_ = 0;  // The cells in the first row.
  bool warned_of_key_ = false;
  bool warned_of_value_ = false;
};

}  // namespace

Status ReadTable(TextInput& input, const ImportOptions& options, Console& console, Tally& left_out,
                 ListSink& sink) {
  return TableReader(input, options, console, left_out, sink).Read();
}

}  // namespace memlink::transfer
