// Finds how a table is written: its delimiter, its header, and the columns that the options name.
#include "tools/transfer/table_layout.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>

#include "base/text.h"
#include "base/utf8.h"
#include "tools/transfer/csv_export.h"
#include "tools/transfer/table_cells.h"
#include "tools/transfer/table_drawing.h"

namespace memlink::transfer {
namespace {

constexpr int kMaxHeaderLine = 100;

// A row that may be the header, as one delimiter splits it.
struct Candidate {
  char delimiter = ',';
  size_t offset = 0;
  size_t bytes = 0;
  std::vector<std::string> names;
  bool quoted = false;
  size_t wanted_names = 0;  // How many of the wanted columns it has.
};

// The columns that `name` can mean. An exact match beats those in another letter case.
std::vector<size_t> ColumnsNamed(const std::vector<std::string>& names, std::string_view name) {
  std::vector<size_t> exact, alike;
  for (size_t i = 0; i < names.size(); ++i) {
    if (IsSameName(names[i], name)) (names[i] == name ? exact : alike).push_back(i);
  }
  return exact.empty() ? alike : exact;
}

std::string ShowNames(std::span<const std::string> names) {
  constexpr size_t kShown = 20;
  std::vector<std::string> quoted;
  for (const std::string& name : names.first(std::min(names.size(), kShown))) {
    quoted.push_back(Quote(name));
  }
  return fmt::format("{}{}", fmt::join(quoted, ", "), names.size() > kShown ? ", ..." : "");
}

class LayoutFinder {
 public:
  LayoutFinder(TextInput& input, const ImportOptions& options, Console& console,
               TableLayout& layout)
      : input_(input), options_(options), console_(console), layout_(layout) {
    if (options.key.empty()) {
      wanted_.push_back(options.key_column.empty() ? "key" : options.key_column);
    }
    wanted_.push_back(options.value_column.empty() ? "value" : options.value_column);
    wanted_.insert(wanted_.end(), options.mask_columns.begin(), options.mask_columns.end());
    if (!options.tag_column.empty()) wanted_.push_back(options.tag_column);
  }

  Status Find() {
    if (options_.format == "mysql") layout_.dialect = Dialect::kMysql;
    if (options_.format == "postgres") layout_.dialect = Dialect::kPostgres;
    MEMLINK_TRY(ChooseDelimiters());
    Candidate header;
    layout_.has_header = !options_.no_header;
    if (layout_.has_header) MEMLINK_TRY(FindHeader(header));
    if (!layout_.has_header) MEMLINK_TRY(NumberColumns(header));
    layout_.delimiter = header.delimiter;
    layout_.dialect_in_doubt =
        options_.format.empty() && header.delimiter == '\t' && !header.quoted;
    layout_.names = std::move(header.names);
    SkipTitle(header.offset);
    MEMLINK_TRY(AssignColumns());
    WarnOfUnusedColumns();
    input_.Consume(header.bytes);
    if (layout_.has_header) FindRule();
    return {};
  }

 private:
  Status ChooseDelimiters() {
    const bool has_tabs = options_.format == "tsv" || layout_.dialect != Dialect::kQuoted;
    delimiters_ = has_tabs ? "\t" : ",;\t|";
    // A spreadsheet's way to name the delimiter.
    const std::string_view text = input_.text();
    std::string_view first = text.substr(0, text.find_first_of("\r\n"));
    const size_t first_bytes = first.size();
    if (first.size() == 7 && first.starts_with('"') && first.ends_with('"')) {
      first = first.substr(1, 5);
    }
    if (first.size() > 4 && IsWord(first.substr(0, 4), "sep=")) {
      delimiters_ = first.substr(4, 1);
      input_.Consume(first_bytes);
    }
    if (options_.delimiter.empty()) return {};
    const bool is_tab = IsWord(options_.delimiter, "tab") || options_.delimiter == "\\t";
    delimiters_ = is_tab ? "\t" : options_.delimiter;
    if (delimiters_.size() == 1 && delimiters_.find_first_of("\"\\\r\n") == std::string::npos) {
      return {};
    }
    return BadArgument(fmt::format(
        "--delimiter is {}, but must be tab, or one byte that is no quote, backslash or line end",
        Quote(options_.delimiter)));
  }

  // Nothing if the row is blank or malformed.
  std::optional<Candidate> Split(size_t offset, char delimiter) {
    if (record_.Parse(input_.text().substr(offset), input_.ended(), delimiter, layout_.dialect) !=
        TableRecord::Result::kWhole) {
      return std::nullopt;
    }
    Candidate row{delimiter, offset, record_.bytes(), {}};
    for (const Cell& cell : record_.cells()) {
      row.names.emplace_back(TrimBlanks(cell.text));
      row.quoted = row.quoted || cell.quoted;
    }
    if (std::ranges::all_of(row.names, &std::string::empty)) return std::nullopt;
    row.wanted_names = std::ranges::count_if(
        wanted_, [&](const std::string& name) { return !ColumnsNamed(row.names, name).empty(); });
    return row;
  }

  size_t NextLine(size_t offset) const {
    const size_t end = input_.text().find(input_.line_end(), offset);
    return end == std::string_view::npos ? input_.text().size() : end + 1;
  }

  // The lines before `end` that are not blank, up to kMaxHeaderLine of them and without blanks
  // around.
  std::vector<std::string_view> LinesBefore(size_t end) const {
    std::vector<std::string_view> lines;
    for (size_t offset = 0; offset < end && lines.size() < kMaxHeaderLine;
         offset = NextLine(offset)) {
      const std::string_view line =
          TrimBlanks(input_.text().substr(offset, NextLine(offset) - offset));
      if (!line.empty()) lines.push_back(line);
    }
    return lines;
  }

  // Whether a rule is among the first lines, as it is above or below a header.
  bool StartsDrawn() const {
    const std::vector<std::string_view> lines = LinesBefore(input_.text().size());
    return options_.format.empty() && lines.size() >= 2 && (IsRule(lines[0]) || IsRule(lines[1]));
  }

  void SkipTitle(size_t bytes) {
    std::vector<std::string_view> lines = LinesBefore(bytes);
    std::erase_if(lines, IsRule);
    input_.Consume(bytes);
    if (lines.empty()) return;
    console_.Warn(input_.At(
        input_.line(), fmt::format("this is the header, so {} above it {} not imported, from {} on",
                                   Counted(lines.size(), "line"), lines.size() == 1 ? "is" : "are",
                                   Quote(lines[0]))));
  }

  // A rule below the header shows that the table is drawn, with bars between padded cells.
  void FindRule() {
    const std::string_view line = TrimBlanks(input_.text().substr(0, NextLine(0)));
    // In a lone column, a few dashes could as well be a value.
    const bool may_be_drawn = layout_.names.size() > 1 ? layout_.delimiter == '|'
                                                       : options_.format.empty() &&
                                                             line.size() >= layout_.names[0].size();
    if (!may_be_drawn || !IsRule(line)) return;
    layout_.rule = line;
    layout_.delimiter = '|';
    layout_.dialect = line.find('|') != line.npos ? Dialect::kMarkdown : Dialect::kAligned;
    layout_.dialect_in_doubt = false;
  }

  // For a table in which no header is found, and whose rows have one cell.
  Status TakeAsBareValues() {
    layout_.has_header = false;
    const std::vector<std::string_view> lines = LinesBefore(input_.text().size());
    const std::string first = Quote(lines[0]);
    if (LooksLikeHeading(lines[0], std::span(lines).subspan(1))) {
      return input_.Refuse(
          input_.line(),
          fmt::format("{0} may be a header or a value; give --value-column {0} or --no-header",
                      first));
    }
    if (!ParseInteger(lines[0])) {
      console_.Warn(input_.At(input_.line(),
                              fmt::format("found no header, so {} is the first value", first)));
    }
    return {};
  }

  Status FindHeader(Candidate& best) {
    const auto merit = [](const Candidate& row) {
      return std::pair(row.wanted_names, row.names.size());
    };
    size_t offset = 0;
    for (int line = 1; line <= kMaxHeaderLine && offset < input_.text().size(); ++line) {
      for (const char delimiter : delimiters_) {
        std::optional<Candidate> row = Split(offset, delimiter);
        if (row && merit(*row) > merit(best)) best = std::move(*row);
      }
      if (best.wanted_names == wanted_.size()) return {};
      offset = NextLine(offset);
    }
    if (best.names.size() == 1 && !options_.key.empty() && wanted_.size() == 1 &&
        options_.value_column.empty() && !StartsDrawn()) {
      best = {};
      return TakeAsBareValues();
    }
    // Bytes that cannot be decoded may have hidden the header.
    if (offset == input_.text().size() && !input_.ended()) MEMLINK_TRY(input_.Fill());
    std::erase_if(wanted_, [&](auto& name) { return !ColumnsNamed(best.names, name).empty(); });
    input_.Consume(best.offset);
    return input_.Refuse(
        input_.line(),
        fmt::format("found no header with {}{}{}; name the columns with --key-column and "
                    "--value-column, or give --no-header and their numbers",
                    ShowNames(wanted_), best.names.empty() ? "" : "; this line has ",
                    ShowNames(best.names)));
  }

  Status NumberColumns(Candidate& first) {
    while (true) {
      const std::string_view text = input_.text();
      const size_t end = text.find(input_.line_end());
      if (end == std::string_view::npos && !input_.ended()) {
        MEMLINK_TRY(input_.Fill());
      } else if (end != std::string_view::npos && TrimBlanks(text.substr(0, end)).empty()) {
        input_.Consume(end + 1);
      } else {
        break;
      }
    }
    if (StartsDrawn()) {
      return input_.Refuse(input_.line(),
                           "the table has a rule, as below a header; leave out --no-header, or "
                           "give --format csv if the rule is a row");
    }
    size_t cells = 1;
    MEMLINK_TRY(ChooseByFirstRow(first.delimiter, cells));
    for (size_t i = 1; i <= cells; ++i) first.names.push_back(fmt::to_string(i));
    if (cells == 1 && options_.value_column.empty() && !options_.key.empty()) wanted_[0] = "1";
    return {};
  }

  // Takes the delimiter that gives the first row all the wanted columns.
  Status ChooseByFirstRow(char& chosen, size_t& cells) {
    size_t needed = 1;
    for (const std::string& name : wanted_)
      needed = std::max(needed, ParseInteger(name).value_or(1));
    // A single column of values such as 1,234 must not pass for two.
    const bool may_be_number =
        needed == 1 && delimiters_.size() != 1 &&
        !DoubtAbout(TrimBlanks(input_.text().substr(0, NextLine(0)))).empty();
    chosen = delimiters_[0];
    for (const char delimiter : delimiters_) {
      const std::optional<Candidate> row = Split(0, delimiter);
      const size_t found = row ? row->names.size() : 1;
      if (found == 1 || (found < needed && found < cells)) continue;
      const bool is_stated = options_.format == "csv" && delimiter == ',' && found >= needed;
      if (!is_stated && (may_be_number || (cells != 1 && cells >= needed))) {
        return input_.Refuse(input_.line(),
                             "what separates the cells is unclear; give --delimiter");
      }
      cells = found;
      chosen = delimiter;
      if (is_stated) break;
    }
    return {};
  }

  Status Assign(std::string_view name, size_t& column) {
    const std::vector<size_t> found = ColumnsNamed(layout_.names, name);
    if (found.size() == 1) {
      column = found[0];
      is_assigned_[column] = true;
      return {};
    }
    return input_.Refuse(
        input_.line(),
        found.empty()
            ? fmt::format("there is no column {}; with --no-header, give --key-column and "
                          "--value-column as numbers from 1 to {}",
                          Quote(name), layout_.names.size())
            : fmt::format("columns {} and {} are both named {}", found[0] + 1, found[1] + 1,
                          Quote(name)));
  }

  Status AssignColumns() {
    is_assigned_.resize(layout_.names.size());
    for (const std::string& ignored : options_.ignored_columns) {
      for (const size_t column : ColumnsNamed(layout_.names, ignored)) is_assigned_[column] = true;
    }
    auto name = wanted_.begin();
    if (options_.key.empty()) MEMLINK_TRY(Assign(*name++, layout_.key.emplace()));
    MEMLINK_TRY(Assign(*name++, layout_.value));
    layout_.masks.resize(options_.mask_columns.size());
    for (size_t& column : layout_.masks) MEMLINK_TRY(Assign(*name++, column));
    if (name != wanted_.end()) MEMLINK_TRY(Assign(*name, layout_.tag.emplace()));
    // Among columns that the user names, `mask` may mean something else unless the lists have
    // fields.
    const bool takes_masks =
        options_.value_column.empty() || !options_.list.maskformat.empty() || options_.list.queue;
    layout_.is_exported = !ColumnsNamed(layout_.names, kFormatColumn).empty();
    if (layout_.is_exported && layout_.key && !options_.list.any() && IsSpare(kFormatColumn)) {
      MEMLINK_TRY(Assign(kFormatColumn, layout_.format.emplace()));
      if (IsSpare(kExpiresColumn)) MEMLINK_TRY(Assign(kExpiresColumn, layout_.expires.emplace()));
    }
    if (layout_.masks.empty() && (takes_masks || layout_.format) && IsSpare("mask"))
      MEMLINK_TRY(Assign("mask", layout_.masks.emplace_back()));
    if (!layout_.tag && IsSpare("tagged")) MEMLINK_TRY(Assign("tagged", layout_.tag.emplace()));
    return {};
  }

  // Whether the table has this column, and no option has claimed it.
  bool IsSpare(std::string_view name) const {
    const std::vector<size_t> found = ColumnsNamed(layout_.names, name);
    return !found.empty() && !is_assigned_[found[0]];
  }

  void WarnOfUnusedColumns() const {
    std::vector<std::string> unused;
    for (size_t i = 0; i < layout_.names.size(); ++i) {
      if (!is_assigned_[i] && !layout_.names[i].empty()) unused.push_back(layout_.names[i]);
    }
    if (unused.empty()) return;
    console_.Warn(input_.At(
        input_.line(), fmt::format(fmt::runtime(unused.size() == 1 ? "column {} is not imported"
                                                                   : "columns {} are not imported"),
                                   ShowNames(unused))));
  }

  TextInput& input_;
  const ImportOptions& options_;
  Console& console_;
  TableLayout& layout_;
  std::vector<std::string> wanted_;
  std::vector<bool> is_assigned_;  // For each column.
  std::string delimiters_;
  TableRecord record_;
};

}  // namespace

Status FindLayout(TextInput& input, const ImportOptions& options, Console& console,
                  TableLayout& layout) {
  return LayoutFinder(input, options, console, layout).Find();
}

}  // namespace memlink::transfer
