// The folder `cold_dir`, with the cold store in it.
#pragma once

#include <optional>

#include "engine/base/cold_store.h"
#include "engine/persist/locked_folder.h"

namespace memlink {

class ColdFolder {
 public:
  ColdFolder() = default;
  ColdFolder(const ColdFolder&) = delete;
  ColdFolder& operator=(const ColdFolder&) = delete;
  // Removes the store's files.
  ~ColdFolder();

  // Does nothing without the setting. Otherwise it locks the folder, removes what an earlier run
  // has left there, and loads memlink_cold.so. That must be of this `build`. The first two
  // arguments must outlive the object.
  Status Open(const Settings& settings, const Logger& logger, std::string_view build);
  // Null without the setting.
  ColdStore* store() { return store_ ? &*store_ : nullptr; }

 private:
  Status RemoveFiles() const;

  std::shared_ptr<const LockedFolder> folder_;
  std::optional<ColdStore> store_;
};

}  // namespace memlink
