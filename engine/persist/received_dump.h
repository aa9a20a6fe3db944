// A master's dump on its way into a slave's folder, as dump.dat.part.
#pragma once

#include <memory>

#include "engine/persist/dump_format.h"

namespace memlink {

// For one thread. The file outlasts the object and the process, so that a transfer can resume.
class ReceivedDump {
 public:
  explicit ReceivedDump(FileSystem& folder) : folder_(folder) {}

  // Finds what an earlier transfer has left. With nothing usable, size() is 0.
  Status Open();
  uint64_t size() const { return size_; }
  // Known after Open if size() is not 0, and after Verify or Install.
  const DumpHeader& header() const { return header_; }

  // Keeps only the first `size` bytes.
  Status Truncate(uint64_t size);
  Status Append(std::string_view bytes);
  // Reads it all. Fails with kDamaged unless it is whole.
  Status Verify(Lineage& lineage);
  // Makes the file, which must be whole, the folder's one dump, as `version`, to be followed by the
  // empty log `log_version`, and removes all older logs. A crash meanwhile leaves the old state or
  // the new.
  Status Install(uint64_t version, uint64_t log_version);

  // Frees what an abandoned transfer holds.
  static void Remove(FileSystem& folder) noexcept;

 private:
  FileSystem& folder_;
  std::unique_ptr<File> file_;
  DumpHeader header_{};
  uint64_t size_ = 0;
};

}  // namespace memlink
