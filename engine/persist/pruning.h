// Removes the logs that are no longer needed.
#pragma once

#include <cstdint>

#include "engine/persist/file_system.h"

namespace memlink {

// The durable dump needs the logs from `needed_version` on, and those always stay. Older ones stay
// while they take at most `keep_bytes`, the newest first, if the previous dump needs them or they
// are not older than `slaves_version`.
Status PruneLogs(FileSystem& folder, uint64_t needed_version, uint64_t keep_bytes,
                 uint64_t slaves_version = UINT64_MAX);

}  // namespace memlink
