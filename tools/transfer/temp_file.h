// A temporary file, for what an import must remember and cannot hold in memory.
#pragma once

#include <cstdint>
#include <span>
#include <string_view>

#include "base/unique_fd.h"
#include "include/memlink/status.h"

namespace memlink::transfer {

// The first write makes the file in $TMPDIR, or else in /var/tmp, which unlike /tmp is seldom in
// memory. The file has no name, so it goes with the object or the process.
class TempFile {
 public:
  Status Write(uint64_t offset, std::string_view bytes);
  // Bytes that were never written are 0.
  Status Read(uint64_t offset, std::span<char> bytes) const;

 private:
  UniqueFd file_;
};

}  // namespace memlink::transfer
