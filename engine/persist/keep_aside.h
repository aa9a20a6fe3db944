// Saves a folder's dumps and logs before they give way to others.
#pragma once

#include <string>

#include "engine/persist/file_system.h"

namespace memlink {

// Makes `subfolder` a data folder with the same state. Nothing may write to the files meanwhile.
Status KeepAside(FileSystem& folder, const std::string& subfolder);

}  // namespace memlink
