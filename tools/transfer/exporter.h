// Reads a server's lists, and writes them to standard output.
#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>

#include "tools/transfer/console.h"
#include "tools/transfer/export_writer.h"
#include "tools/transfer/link.h"

namespace memlink::transfer {

class Exporter {
 public:
  Exporter(Link& link, Console& console, ExportWriter& writer)
      : link_(link), console_(console), writer_(writer) {}

  // After a failure the output has no `end` line.
  Status Run(std::string_view prefix);

  // Lists that were written, but perhaps not as they ever were.
  uint64_t changed_lists() const { return changed_lists_; }

 private:
  struct Listed {
    ListHead list;
    uint64_t count = 0;
  };

  Status ExportKeys(std::span<const std::string> keys);
  Status ExportShort(std::span<const Listed> lists);
  Status ExportAlone(const ListHead& list);
  Status Write(const ListHead& list, const Answer& page);
  Answer DigestOf(const std::string& key);
  Status ExportLong(const ListHead& list);
  Status Flush(size_t least_bytes);

  Link& link_;
  Console& console_;
  ExportWriter& writer_;
  uint64_t changed_lists_ = 0;
};

}  // namespace memlink::transfer
