// The folder `cold_dir`, with the cold store in it.
#include "engine/service/cold_folder.h"

#include <dlfcn.h>
#include <fmt/format.h>

#include <algorithm>
#include <filesystem>

#include "base/guarded.h"
#include "base/text.h"

namespace memlink {
namespace {

constexpr char kColdModuleName[] = "memlink_cold.so";
// All of the store is in this subfolder, which also marks the folder as ours.
constexpr char kScratchName[] = "memlink-scratch";

// It lies beside the engine's own module, and stays loaded.
Status LoadColdModule(std::string_view build, const ColdModule*& module) {
  Dl_info engine{};
  dladdr(kColdModuleName, &engine);
  const std::string path =
      std::filesystem::path(engine.dli_fname).replace_filename(kColdModuleName);
  void* library = dlopen(path.c_str(), RTLD_NOW | RTLD_LOCAL);
  module = static_cast<const ColdModule*>(library != nullptr ? dlsym(library, kColdModuleSymbol)
                                                             : nullptr);
  if (module == nullptr) {
    return BadArgument(fmt::format("cold_dir needs {}, which a build with RocksDB has: {}",
                                   kColdModuleName,
                                   Escape(dlerror())));  // NOLINT(concurrency-mt-unsafe)
  }
  if (module->build_description() == build) return {};
  return BadArgument(fmt::format("{} is {}, but the engine is {}; install both from one build",
                                 Escape(path), module->build_description(), build));
}

// Before the lock, so as not to leave a file in somebody's folder.
Status RequireEmptyOrOwn(const Settings& settings) {
  std::error_code error;
  if (!std::filesystem::exists(settings.cold_dir, error)) return {};
  if (std::filesystem::equivalent(settings.cold_dir, settings.data_dir, error))
    return BadArgument("cold_dir and data_dir are the same folder; give cold_dir one of its own");
  std::shared_ptr<const LockedFolder> folder;
  MEMLINK_TRY(LockedFolder::Open(settings.cold_dir, FolderUse::kReadLive, folder));
  std::vector<std::string> names;
  MEMLINK_TRY(folder->List(names));
  std::erase(names, kScratchName);
  if (names.empty()) return {};
  return BadArgument(fmt::format("cold_dir {} holds {}; name a folder that is empty or new",
                                 folder->PathOf(""), Quote(names[0])));
}

ColdDisk::Options DiskOptionsOf(const Settings& settings, std::string path) {
  uint64_t limit = settings.list_memory_max_bytes;
  if (settings.kv_mode == KvMode::kDurable) limit += settings.cache_size_bytes;
  const uint64_t share = std::clamp<uint64_t>(limit / 16, 1 << 20, 128 << 20);
  return {.path = std::move(path),
          .buffer_bytes = share,
          .cache_bytes = share,
          .open_files = settings.max_cold_files};
}

}  // namespace

ColdFolder::~ColdFolder() {
  store_.reset();
  if (folder_) (void)Guarded([&] { return RemoveFiles(); });
}

Status ColdFolder::Open(const Settings& settings, const Logger& logger, std::string_view build) {
  if (settings.cold_dir.empty()) return {};
  const ColdModule* module = nullptr;
  MEMLINK_TRY(LoadColdModule(build, module));
  MEMLINK_TRY(RequireEmptyOrOwn(settings));
  MEMLINK_TRY(LockedFolder::Open(settings.cold_dir, FolderUse::kServe, folder_));
  MEMLINK_TRY(RemoveFiles());
  // RocksDB would let all users read it.
  const std::string path = fmt::format("{}/{}", folder_->real_path(), kScratchName);
  MEMLINK_TRY(MakeFolders(path));
  std::unique_ptr<ColdDisk> disk;
  if (const Status status = module->open(DiskOptionsOf(settings, path), disk); !status.ok())
    return {status.code(), fmt::format("cold_dir cannot be used: {}", status.message())};
  store_.emplace(settings, logger, std::move(disk));
  logger.Info("the cold folder is {}", folder_->PathOf(""));
  if (settings.list_memory_max_bytes == 0)
    logger.Warning("no list moves to cold_dir until list_memory_max is set");
  return {};
}

Status ColdFolder::RemoveFiles() const {
  // By now the path may lead to the folder of another server.
  MEMLINK_TRY(folder_->Check());
  std::error_code error;
  std::filesystem::remove_all(std::filesystem::path(folder_->real_path()) / kScratchName, error);
  return error ? DiskFailure("remove", folder_->PathOf(kScratchName), error.value()) : Status();
}

}  // namespace memlink
