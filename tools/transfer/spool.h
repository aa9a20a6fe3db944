// Keeps an import's checked rows in a temporary file until all of its input has proved sound.
#pragma once

#include <cstdint>
#include <cstdio>
#include <memory>
#include <string>
#include <vector>

#include "base/bytes.h"
#include "base/function_ref.h"
#include "tools/transfer/list_data.h"

namespace memlink::transfer {

// What one stretch of the input has for one list.
struct Batch {
  ListHead list;  // `expires` is set only in the list's last batch.
  uint64_t first_line = 0;
  bool declared = false;  // The list is an export's, and not a table's.
  bool begins = false;    // The stretch has the export's line for the list.
  bool ends = false;      // The stretch has the end of the export's list.
  bool existed = false;   // The server had the list before the import.
  std::string rows;
  std::vector<uint64_t> lines;  // Where each row came from.
};

// The batches of one stretch, at most one for each key.
using Window = std::vector<Batch>;

// The file has no name, so it goes with the process.
class Spool {
 public:
  // In $TMPDIR, or else /var/tmp, which unlike /tmp is seldom in memory.
  Status Open();
  Status Add(const Window& window);
  // From the first window on. May be repeated.
  Status ForEach(FunctionRef<Status(const Window&)> visit);

 private:
  Status Failure(int error) const;

  std::string folder_;
  std::unique_ptr<FILE, int (*)(FILE*)> file_{nullptr, std::fclose};
  uint64_t windows_ = 0;
  Buffer bytes_;
};

}  // namespace memlink::transfer
