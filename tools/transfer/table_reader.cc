// Reads the rows of a CSV or TSV table as the elements of lists.
#include "tools/transfer/table_reader.h"

#include <fmt/format.h>

#include <algorithm>
#include <map>

#include "base/text.h"
#include "base/utf8.h"
#include "tools/transfer/table_cells.h"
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
  TableReader(TextInput& input, const ImportOptions& options, Console& console, ListSink& sink)
      : input_(input), options_(options), console_(console), sink_(sink) {}

  Status Read() {
    MEMLINK_TRY(ReadListOptions());
    MEMLINK_TRY(FindLayout(input_, options_, layout_));
    if (!layout_.masks.empty() && options_.maskformat.empty()) {
      return BadArgument(fmt::format(
          "column {} has masks, so give the widths of their fields, as in --maskformat 4:1",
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
          if (IsData()) MEMLINK_TRY(ReadRow());
          input_.Consume(record_.bytes());
      }
    }
    return {};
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
    std::map<std::string_view, std::string> given = {
        {"valuelen", options_.valuelen.empty() ? "255" : options_.valuelen},
        {"maskformat", options_.maskformat.empty() ? "0" : options_.maskformat},
        {"unique", options_.unique ? "1" : ""},
        {"sorted", options_.sorted ? "1" : ""},
        {"order", options_.order},
        {"max", options_.max},
        {"drop", options_.drop},
        {"max_age", options_.max_age}};
    MEMLINK_TRY(ParseStat([&](std::string_view name) { return given[name]; }, list_.options));
    const std::string_view warning = WarningAboutDrop(list_.options);
    if (options_.drop.empty() && !warning.empty()) console_.Warn(warning);
    return {};
  }

  bool IsData() const {
    const std::span<const Cell> cells = record_.cells();
    if (std::ranges::all_of(cells, IsBlank)) return false;
    if (cells.size() == 1 && !cells[0].quoted) {
      // How DOS ends a file, and how psql ends a result.
      const std::string& text = cells[0].text;
      if (text == "\x1a") return false;
      if (text.starts_with('(') && text == fmt::format("({})", Counted(rows_, "row"))) return false;
    }
    // Joined files repeat their header. In a lone column, that could as well be a value.
    return options_.no_header || cells.size() == 1 ||
           !std::ranges::equal(cells, layout_.names, [](const Cell& cell, const std::string& name) {
             return TrimBlanks(cell.text) == name;
           });
  }

  Status ReadRow() {
    MEMLINK_TRY(CheckCellCount());
    if (layout_.dialect_in_doubt) MEMLINK_TRY(CheckDialect());
    if (layout_.key) {
      MEMLINK_TRY(CheckText(*layout_.key));
      const std::string_view key = TrimBlanks(cell(*layout_.key).text);
      if (key.empty()) return RefuseCell(*layout_.key, "is empty, but each row needs a key");
      list_.key.resize(options_.key_prefix.size());
      list_.key += key;
    }
    Element element;
    MEMLINK_TRY(ReadValue(element.value));
    MEMLINK_TRY(ReadMask(element.mask));
    if (layout_.tag) MEMLINK_TRY(InCell(*layout_.tag, ReadTag(cell(*layout_.tag), element.tagged)));
    ++rows_;
    return sink_.Add(input_.line(), list_, element);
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
        "the row has {}, but the {} has {}; a cell with {} or a line break in it needs quotes",
        Counted(cells.size(), "cell"), options_.no_header ? "first" : "header",
        layout_.names.size(),
        layout_.delimiter == '\t' ? "a tab" : Quote({&layout_.delimiter, 1})));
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

  Status CheckText(size_t column) {
    if (cell(column).null) {
      return RefuseCell(column, layout_.dialect == Dialect::kQuoted
                                    ? "is NULL; leave such rows out, or put the text NULL in quotes"
                                    : "is NULL; leave such rows out");
    }
    const bool is_value = column == layout_.value;
    bool& warned = is_value ? warned_of_value_ : warned_of_key_;
    if (warned || (is_value && list_.options.valuelen == 0)) return {};
    const std::string_view doubt = DoubtAbout(cell(column).text);
    if (doubt.empty()) return {};
    warned = true;
    console_.Warn(input_.At(
        input_.line(), fmt::format("{} in column {} is taken as text, but may be {}",
                                   Quote(cell(column).text), Quote(layout_.names[column]), doubt)));
    return {};
  }

  Status ReadValue(std::string_view& value) {
    MEMLINK_TRY(CheckText(layout_.value));
    const Cell& source = cell(layout_.value);
    if (list_.options.valuelen == 0) {
      digits_.clear();
      MEMLINK_TRY(InCell(layout_.value, AppendInteger(source.text, digits_)));
      value = digits_;
      return {};
    }
    value = source.text;
    if (source.quoted || options_.spaces == "keep") return {};
    if (options_.spaces == "trim") value = TrimBlanks(value);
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
        layout_.masks.size() == 1 && (first.null || IsBlank(first) || first.text == "*")) {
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
  ListSink& sink_;
  TableLayout layout_;
  TableRecord record_;
  ListHead list_;
  std::string digits_;
  std::string mask_;
  uint64_t rows_ = 0;
  size_t width_ = 0;  // The cells in the first row.
  bool warned_of_key_ = false;
  bool warned_of_value_ = false;
};

}  // namespace

Status ReadTable(TextInput& input, const ImportOptions& options, Console& console, ListSink& sink) {
  return TableReader(input, options, console, sink).Read();
}

}  // namespace memlink::transfer
