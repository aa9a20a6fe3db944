// Writes an export as CSV, and reads its cells back. docs/import-export.md defines the format.
#pragma once

#include <string>
#include <string_view>

#include "tools/transfer/export_writer.h"

namespace memlink::transfer {

// A table with these columns is such an export.
inline constexpr std::string_view kFormatColumn = "memlink_format";
inline constexpr std::string_view kExpiresColumn = "memlink_expires";

class CsvWriter final : public ExportWriter {
 public:
  CsvWriter();

  void AddList(const ListHead& list) override;
  void AddElement(const Element& element) override;
  // A table has no place for the mark.
  void MarkChanged() override {}
  void End() override;

 private:
  void AddRow(const Element& element);

  // What each row of the last list starts and ends with.
  std::string row_start_;
  std::string row_end_;
  bool lacks_row_ = false;
};

// The bytes that CsvWriter wrote as a cell with this text.
std::string BytesOfExportedCell(std::string_view text);

}  // namespace memlink::transfer
