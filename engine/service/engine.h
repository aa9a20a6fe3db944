// One running engine: the settings, the cache and the lists, as a host sees them.
#pragma once

#include <cstdlib>
#include <memory>
#include <optional>

#include "engine/service/cold_folder.h"
#include "engine/service/container_watch.h"
#include "engine/service/host_calls.h"
#include "engine/service/list_service.h"

namespace memlink {

class Engine : public EngineHandle {
 public:
  explicit Engine(abi::Server& server);

  static Engine& Of(abi::Engine* handle) {
    return static_cast<Engine&>(*reinterpret_cast<EngineHandle*>(handle));
  }

  // Loads the data and starts the threads. Nothing below may be called unless it succeeds.
  Status Start(std::string_view config);
  // An unknown group is kNoKey.
  abi::Result ShowStats(std::string_view group, const Viewer& viewer, StatWriter write);
  void ResetStats();

  const Logger& logger() const { return logger_; }
  const Settings& settings() const { return settings_; }
  const AccessGuard& access() const { return access_; }
  ListService& list_service() { return *list_service_; }
  ItemStore& item_store() { return *item_store_; }
  HostCalls& calls() { return *calls_; }
  bool is_in_memlinkd() const { return abi::IsMemlinkd(server_); }
  abi::RelTime HostTimeOf(uint32_t expires) {
    if (expires == 0) return 0;
    const int64_t seconds_left = int64_t{expires} - item_store_->cache().clock().Now();
    return std::max<int64_t>(server_.core->get_current_time() + seconds_left, 1);
  }
  void* host_counters() const { return host_counters_.get(); }

 private:
  Pool pool_;

  abi::Server& server_;
  Settings settings_;
  const Logger logger_;
  std::unique_ptr<void, decltype(&std::free)> host_counters_{nullptr, &std::free};
  std::unique_ptr<FileSystem> folder_;
  ColdFolder cold_folder_;
  std::optional<Database> database_;
  PortGuard ports_;
  const AccessGuard access_{settings_.namespaces, &server_};
  std::optional<NamespaceLoader> namespace_loader_;
  std::optional<Gate> gate_;  // With cluster=on, as is the steering.
  std::optional<Replication> replication_;
  std::optional<ItemStore> item_store_;
  std::optional<ContainerWatch> container_;
  std::optional<Steering> steering_;
  std::optional<HostCalls> calls_;
  std::optional<ListService> list_service_;  // Last, so that its threads stop first.
};

}  // namespace memlink
