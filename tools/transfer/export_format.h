// Writes and reads the JSON Lines of an export, which docs/import-export.md defines.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "tools/transfer/console.h"
#include "tools/transfer/list_data.h"
#include "tools/transfer/text_input.h"

namespace memlink::transfer {

// Gathers lines in text(), which the caller may empty at any time.
class ExportWriter {
 public:
  ExportWriter();

  void AddList(const ListHead& list);
  // These two are about the last list.
  void AddElement(const Element& element);
  void MarkChanged();
  void End();

  std::string& text() { return text_; }
  uint64_t lists() const { return lists_; }
  uint64_t elements() const { return elements_; }

 private:
  std::string text_;
  std::string key_json_;
  uint64_t version_ = 1;
  uint64_t lists_ = 0;
  uint64_t elements_ = 0;
};

// Reads all of `input`, which may be several exports in a row. Keys get `key_prefix` before them.
Status ReadExport(TextInput& input, std::string_view key_prefix, Console& console, ListSink& sink);

}  // namespace memlink::transfer
