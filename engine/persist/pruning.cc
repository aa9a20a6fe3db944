// Removes the logs that are no longer needed.
#include "engine/persist/pruning.h"

#include "engine/persist/dump_reader.h"
#include "engine/persist/log_file.h"

namespace memlink {

Status PruneLogs(FileSystem& folder, uint64_t needed_version, uint64_t keep_bytes,
                 uint64_t slaves_version) {
  std::vector<std::string> names;
  MEMLINK_TRY(folder.List(names));
  const std::vector<uint64_t> versions = LogFile::VersionsIn(names);
  DumpHeader previous{};
  const bool has_previous = ReadDumpHeader(folder, kPreviousDumpName, previous).ok();
  const uint64_t useful_version =
      std::min(slaves_version, has_previous ? previous.position.log_version : needed_version);

  uint64_t oldest_kept = needed_version;
  for (auto version = versions.rbegin(); version != versions.rend(); ++version) {
    if (*version >= needed_version) continue;
    // What lies before a gap is of data that has been replaced.
    if (*version < useful_version || *version + 1 != oldest_kept) break;
    std::unique_ptr<File> file;
    uint64_t size = 0;
    MEMLINK_TRY(folder.Open(LogFile::NameOf(*version), FileSystem::Mode::kRead, file));
    MEMLINK_TRY(file->Size(size));
    if (size > keep_bytes) break;
    keep_bytes -= size;
    oldest_kept = *version;
  }
  for (const uint64_t version : versions) {
    if (version < oldest_kept) MEMLINK_TRY(folder.Remove(LogFile::NameOf(version)));
  }
  return {};
}

}  // namespace memlink
