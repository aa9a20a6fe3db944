// The file `role`, which keeps what the last `role` command chose.
#pragma once

#include <optional>
#include <string>

#include "engine/persist/file_system.h"

namespace memlink {

inline constexpr char kRoleFileName[] = "role";

struct RoleChoice {
  std::string master_address;  // Empty for a master.
  bool force = false;          // May give up its data for a master's that is not related.
  // A checksum of the `role` and `master_addr` settings that the choice overruled.
  uint64_t overruled = 0;
};

// Leaves `choice` empty if there is no file.
Status ReadRoleFile(FileSystem& folder, std::optional<RoleChoice>& choice);
// After a failure, a restart may find the old choice or the new.
Status WriteRoleFile(FileSystem& folder, const RoleChoice& choice);

}  // namespace memlink
