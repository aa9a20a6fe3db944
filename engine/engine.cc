// One running engine.
#include "engine/engine.h"

#include <csignal>
#include <ctime>

#include "engine/cache_stats.h"

namespace memlink {
namespace {

// The upstream host walks twice as many per-thread records as it allocates, so it is given an area
// that is large enough for this many workers. Only what it touches becomes resident.
constexpr size_t kMostHostWorkers = 1024;
constexpr size_t kHostCounterBytes = 2 * (kMostHostWorkers + 2) * 8192;

void WriteLog(const abi::Server& server, const std::string& line) {
  if (server.log == nullptr) {
    std::fprintf(stderr, "memlink: %s\n", line.c_str());
    return;
  }
  // `log_level` has chosen already, and hosts hide all but warnings unless they are verbose.
  server.log->get_logger()->log(abi::LogLevel::kWarning, nullptr, "memlink: %s\n", line.c_str());
}

// At a file-size limit a write should fail, and not end the process.
void IgnoreFileSizeSignal() {
  struct sigaction action {};
  if (sigaction(SIGXFSZ, nullptr, &action) == 0 && action.sa_handler == SIG_DFL) {
    (void)std::signal(SIGXFSZ, SIG_IGN);
  }
}

}  // namespace

Engine::Engine(abi::Server& server)
    : EngineHandle{},
      server_(server),
      log_(settings_.log_level, [&server](const std::string& line) { WriteLog(server, line); }) {}

Status Engine::Start(std::string_view config) {
  if (Status status = settings_.Load(config); !status.ok()) {
    // The cause must show, even if the text before the mistake has turned the log off.
    settings_.log_level = Log::kError;
    return status;
  }
  host_counters_.reset(std::calloc(1, kHostCounterBytes));
  if (!host_counters_) return Status(Code::kNoMemory);
  const Slabs::Options slabs{settings_.cache_size_bytes, settings_.chunk_size_bytes,
                             settings_.factor, settings_.preallocate};
  cache_.emplace(Cache::Options{slabs, settings_.item_size_max_bytes, settings_.eviction},
                 server_.core->get_current_time);

  IgnoreFileSizeSignal();
  MEMLINK_TRY(OpenDataFolder(settings_.data_dir, FolderUse::kServe, folder_));
  log_.Info("the data folder is {}", folder_->PathOf(""));
  // The host's clock is wrong until it serves, and lifetimes outlast the process.
  database_.emplace(settings_, log_, *folder_, pool_, &pool_,
                    [] { return static_cast<uint32_t>(time(nullptr)); });
  replication_.emplace(settings_, log_, *database_);
  // Before the load, which may be long.
  MEMLINK_TRY(replication_->Prepare());
  MEMLINK_TRY(database_->Open(replication_->first_role()));
  MEMLINK_TRY(replication_->Start());
  service = &list_service_.emplace(settings_, log_, *database_, *replication_, ports_);
  ports_.Start(settings_, server_, &engine);
  return {};
}

bool Engine::ShowStats(std::string_view group, StatWriter write) {
  if (group.empty()) {
    ShowCache(*cache_, write);
    const Usage usage = database_->store().catalog().total_usage();
    WriteNumber(write, "lists", database_->store().catalog().list_count());
    WriteNumber(write, "list_elements", usage.visible + usage.tagged);
    WriteNumber(write, "list_memory", pool_.used_bytes());
    WriteNumber(write, "list_noreply_failures", list_service_->silent_failures());
  } else if (group == "slabs") {
    ShowSlabs(*cache_, write);
  } else if (group == "items") {
    ShowItems(*cache_, write);
  } else if (group == "settings") {
    return replication_->ShowSettings("", write).ok();
  } else if (group == "lists") {
    database_->ShowLists(write);
    WriteNumber(write, "slow_commands", list_service_->slow_commands());
    WriteNumber(write, "noreply_failures", list_service_->silent_failures());
  } else if (group == "persist") {
    database_->ShowPersistence(write);
  } else if (group == "sync") {
    replication_->ShowStats(write);
  } else {
    return false;
  }
  return true;
}

void Engine::ResetStats() {
  ResetCacheStats(*cache_);
  list_service_->ResetStats();
}

}  // namespace memlink
