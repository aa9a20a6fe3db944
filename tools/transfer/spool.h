// Keeps an import's checked rows in a temporary file until all of its input has proved sound.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "base/bytes.h"
#include "base/function_ref.h"
#include "tools/transfer/list_data.h"
#include "tools/transfer/temp_file.h"

namespace memlink::transfer {

// What one stretch of the input has for one list.
struct Batch {
  ListHead list;  // `expires` is set only in the list's last batch.
  uint64_t first_line = 0;
  bool declared = false;   // The list is an export's, and not a table's.
  bool begins = false;     // The stretch has the export's line for the list.
  bool ends = false;       // The stretch has the end of the export's list.
  bool existed = false;    // The server had the list before the import.
  bool appends = false;    // The rows go into that list.
  uint64_t old_count = 0;  // If so, the elements that it had.
  std::string rows;
  std::vector<uint64_t> lines;  // Where each row came from.

  // An export may hold more elements than such a list's `max`, which it therefore gets last.
  bool gets_max_last() const { return declared && !appends && list.options.refuses_when_full(); }
};

// The batches of one stretch, at most one for each key.
using Window = std::vector<Batch>;

class Spool {
 public:
  Status Add(const Window& window);
  // From the first window on. May be repeated.
  Status ForEach(FunctionRef<Status(const Window&)> visit);

 private:
  TempFile file_;
  uint64_t size_ = 0;
  Buffer bytes_;
};

}  // namespace memlink::transfer
