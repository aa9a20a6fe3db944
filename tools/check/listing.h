// Describes each dump and log of a folder by itself, also those that a start does not read.
#pragma once

#include "engine/persist/file_system.h"
#include "tools/check/report.h"

namespace memlink::check {

// With `contents`, also each dump's lists and each log's records. Damage is reported, and is no
// failure.
Status ListFiles(FileSystem& folder, bool contents, const Report& report);

}  // namespace memlink::check
