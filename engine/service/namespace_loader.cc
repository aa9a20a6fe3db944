// Puts the namespace file into force.
#include "engine/service/namespace_loader.h"

#include <fmt/format.h>

#include "base/guarded.h"
#include "base/text.h"
#include "engine/service/process_setup.h"
#include "wire/errors.h"

namespace memlink {
namespace {

// The upstream host cannot refuse its own commands to a user, so its SASL does not count.
bool HasLogins(const abi::Server* host) {
  bool is_required = false;
  abi::ConfigItem items[] = {{abi::kLoginSetting, abi::ConfigType::kBool, &is_required, false}, {}};
  return host != nullptr && abi::IsMemlinkd(*host) && host->core->get_config(items) && is_required;
}

}  // namespace

NamespaceLoader::NamespaceLoader(Settings& settings, const Logger& logger, abi::Server* host)
    : settings_(settings), logger_(logger), has_logins_(HasLogins(host)) {
  std::error_code unknown;
  start_folder_ = std::filesystem::current_path(unknown);
}

Status NamespaceLoader::Load(const std::string& path) {
  if (path.empty() && settings_.namespaces.version() == 0) return {};
  NamespaceFile file;
  if (!path.empty()) MEMLINK_TRY(ReadNamespaceFile(start_folder_ / path, file));
  if (file.names_users && !has_logins_) {
    return BadArgument(
        fmt::format("namespace_file {} names users, but this host has no logins; start memlinkd "
                    "with -Y, or remove admins, readers and writers",
                    Escape(path)));
  }
  const size_t count = file.namespaces.size();
  const bool names_users = file.names_users;
  const bool lacks_admins = names_users && file.admins.empty();
  MEMLINK_TRY(settings_.namespaces.Install(std::move(file)));
  settings_.namespace_file = path;
  CatchHangUps();
  logger_.Info("{} namespaces are in force, {}", count,
               names_users ? "with rights" : "and every client may do everything");
  if (lacks_admins)
    logger_.Warning("namespace_file names no admins, so nobody may change settings or roles");
  return {};
}

void NamespaceLoader::ReloadAfterHangUp() noexcept {
  if (!TakeHangUp()) return;
  const Status status = Guarded([&] {
    const std::string path = settings_.namespace_file;
    return path.empty() ? Status() : Load(path);
  });
  if (!status.ok()) logger_.Error("keeping the old namespaces: {}", Explain(status));
}

}  // namespace memlink
