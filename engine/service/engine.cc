// One running engine.
#include "engine/service/engine.h"

#include "engine/cache/cache_stats.h"
#include "engine/service/host_events.h"
#include "engine/service/process_setup.h"

namespace memlink {
namespace {

// The upstream host walks twice as many per-thread records as it allocates, so it is given an area
// that is large enough for this many workers. Only what it touches becomes resident.
constexpr size_t kMaxHostWorkers = 1024;
constexpr size_t kHostCounterBytes = 2 * (kMaxHostWorkers + 2) * 8192;

void WriteMessage(const abi::Server& server, const std::string& line) {
  if (server.log == nullptr) {
    std::fprintf(stderr, "memlink: %s\n", line.c_str());
    return;
  }
  // `log_level` has chosen already, and hosts hide all but warnings unless they are verbose.
  server.log->get_logger()->log(abi::LogLevel::kWarning, nullptr, "memlink: %s\n", line.c_str());
}

// The engine branch's engine_testapp tests expiry by moving its own clock forward, so the cache
// goes by that clock there. It is the only host without a log table.
LifetimeClock::Fake TestClockOf(const abi::Server& server) {
  if (server.log != nullptr) return nullptr;
  return [core = server.core] {
    return static_cast<uint32_t>(core->abstime(core->get_current_time()));
  };
}

}  // namespace

Engine::Engine(abi::Server& server)
    : EngineHandle{},
      server_(server),
      logger_(settings_.log_level,
              [&server](const std::string& line) { WriteMessage(server, line); }) {}

Status Engine::Start(std::string_view config) {
  if (Status status = settings_.Load(config); !status.ok()) {
    // The cause must show, even if the text before the mistake has turned the log off.
    settings_.log_level = Logger::kError;
    return status;
  }
  host_counters_.reset(std::calloc(1, kHostCounterBytes));
  if (!host_counters_) return Status(Code::kNoMemory);
  TameSignals();
  FitToFileLimit(settings_);
  MEMLINK_TRY(
      namespace_loader_.emplace(settings_, logger_, &server_).Load(settings_.namespace_file));
  // There are no keys yet.
  settings_.namespaces.NoteRecounted(settings_.namespaces.version());
  MEMLINK_TRY(OpenDataFolder(settings_.data_dir, FolderUse::kServe, folder_));
  logger_.Info("the data folder is {}", folder_->PathOf(""));
  MEMLINK_TRY(cold_folder_.Open(settings_, logger_, engine.get_info(&engine)->description));
  database_.emplace(settings_, logger_, *folder_, pool_, &pool_, cold_folder_.store());
  Gate* const gate = settings_.cluster ? &gate_.emplace(*database_) : nullptr;
  replication_.emplace(settings_, logger_, *database_, gate);
  // Before the load, which may be long.
  container_.emplace(settings_, logger_, pool_);
  MEMLINK_TRY(replication_->Prepare());
  MEMLINK_TRY(database_->Open(replication_->first_role()));
  database_->binlog().SetFence(gate);
  items = &item_store_.emplace(settings_, logger_, *database_, *replication_, ports_, access_, gate,
                               TestClockOf(server_));
  MEMLINK_TRY(item_store_->Start());
  container_->Start(item_store_->cache().slabs());
  MEMLINK_TRY(replication_->Start());
  Steering* const steering = gate == nullptr
                                 ? nullptr
                                 : &steering_.emplace(settings_, logger_, *database_, *replication_,
                                                      item_store_->cache(), *gate);
  service = &list_service_.emplace(settings_, logger_, *database_, *replication_, ports_, steering,
                                   &server_, &*namespace_loader_);
  calls_.emplace(server_, &engine, *service, *item_store_);
  ports_.Start(settings_, server_, &engine);
  if (is_in_memlinkd()) AnswerHostEvents(server_, *this);
  return {};
}

abi::Result Engine::ShowStats(std::string_view group, const Viewer& viewer, StatWriter write) {
  Cache& cache = item_store_->cache();
  if (group.empty()) {
    ShowCache(cache, /*host_adds_up=*/is_in_memlinkd(), write);
    const Usage usage = database_->store().catalog().total_usage();
    WriteNumber(write, "lists", database_->store().catalog().list_count());
    WriteNumber(write, "list_queues", database_->store().queue_count());
    WriteNumber(write, "list_elements", usage.visible + usage.tagged);
    WriteNumber(write, "list_memory", database_->store().memory().used_bytes());
    WriteNumber(write, "list_reads", list_service_->commands(Kind::kRead));
    WriteNumber(write, "list_writes", list_service_->commands(Kind::kWrite));
    WriteNumber(write, "list_noreply_failures", list_service_->silent_failures());
    if (viewer.table) WriteNumber(write, "namespaces", viewer.table->all().size());
    database_->ShowCold(write);
  } else if (group == "slabs") {
    ShowSlabs(cache, write);
  } else if (group == "items") {
    ShowItems(cache, write);
  } else if (group == "sizes") {
    ShowSizes(cache, write);
  } else if (group.starts_with("cachedump ")) {
    return ShowKeys(cache, group, viewer, write);
  } else if (group == "settings") {
    ShowCacheSettings(cache, settings_, write);
    (void)replication_->ShowSettings("", write);
    WriteNumber(write, "reserved_fds", ReservedFiles(settings_));
  } else if (group == "lists") {
    database_->ShowLists(write);
    database_->ShowCold(write);
    container_->ShowStats(write);
    WriteNumber(write, "slow_commands", list_service_->slow_commands());
    WriteNumber(write, "noreply_failures", list_service_->silent_failures());
  } else if (group == "queues") {
    database_->store().ShowQueues(viewer, write);
  } else if (group == "namespaces") {
    settings_.namespaces.Show(viewer, write);
  } else if (group == "persist") {
    database_->ShowPersistence(write);
    list_service_->folder_watch().ShowStats(write);
    WriteNumber(write, "durable_items", database_->store().items().cache().item_count());
  } else if (group == "sync") {
    replication_->ShowStats(write);
  } else if (group == "cluster") {
    WriteNumber(write, "enabled", steering_.has_value());
    if (steering_) steering_->ShowStats(write);
  } else {
    return abi::Result::kNoKey;
  }
  return abi::Result::kSuccess;
}

void Engine::ResetStats() {
  ResetCacheStats(item_store_->cache());
  list_service_->ResetStats();
  settings_.namespaces.ResetEvents();
}

}  // namespace memlink
