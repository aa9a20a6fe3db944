// Puts the namespace file into force: at the start, on SIGHUP, and for `config set`.
#pragma once

#include <filesystem>

#include "base/logger.h"
#include "engine/base/settings.h"
#include "include/memlink/host_abi.h"

namespace memlink {

// For one thread at a time.
class NamespaceLoader {
 public:
  // All of these must outlive it. `host` may be null.
  NamespaceLoader(Settings& settings, const Logger& logger, abi::Server* host);

  // Makes the file the setting's value. The empty path stands for no file. A failure changes
  // nothing. Throws std::bad_alloc.
  Status Load(const std::string& path);
  // Reads the file again if SIGHUP has come, and logs the outcome.
  void ReloadAfterHangUp() noexcept;

 private:
  Settings& settings_;
  const Logger& logger_;
  const bool has_logins_;
  std::filesystem::path start_folder_;  // A daemon leaves it later.
};

}  // namespace memlink
