// Writes and reads the JSON Lines of an export, which docs/import-export.md defines.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "tools/transfer/console.h"
#include "tools/transfer/export_writer.h"
#include "tools/transfer/text_input.h"

namespace memlink::transfer {

class JsonLinesWriter final : public ExportWriter {
 public:
  JsonLinesWriter();

  void AddList(const ListHead& list) override;
  void AddElement(const Element& element) override;
  void MarkChanged() override;
  void End() override;

 private:
  std::string key_json_;
  uint64_t version_ = 1;
};

// Reads all of `input`, which may be several exports in a row. Keys get `key_prefix` before them.
Status ReadExport(TextInput& input, std::string_view key_prefix, Console& console, ListSink& sink);

}  // namespace memlink::transfer
