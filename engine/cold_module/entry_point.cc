// memlink_cold.so: RocksDB as scratch space. It is a module of its own, so that a server without
// `cold_dir` does not load that library.
#include <rocksdb/cache.h>
#include <rocksdb/db.h>
#include <rocksdb/file_system.h>
#include <rocksdb/filter_policy.h>
#include <rocksdb/table.h>

#include <atomic>

#include "base/text.h"
#include "engine/base/cold_disk.h"
#include "include/memlink/service.h"

namespace memlink {
namespace {

using rocksdb::IODebugContext;
using rocksdb::IOOptions;
using rocksdb::IOStatus;

// Even without its own log, RocksDB syncs each file that it writes. No start reads these.
class UnsyncedFiles final : public rocksdb::FileSystemWrapper {
 public:
  UnsyncedFiles() : FileSystemWrapper(rocksdb::FileSystem::Default()) {}

  const char* Name() const override { return "UnsyncedFiles"; }
  IOStatus NewWritableFile(const std::string& name, const rocksdb::FileOptions& options,
                           std::unique_ptr<rocksdb::FSWritableFile>* file,
                           IODebugContext* debug) override {
    IOStatus status = target()->NewWritableFile(name, options, file, debug);
    if (status.ok()) *file = std::make_unique<File>(std::move(*file));
    return status;
  }
  IOStatus NewDirectory(const std::string& /*name*/, const IOOptions&,
                        std::unique_ptr<rocksdb::FSDirectory>* folder, IODebugContext*) override {
    *folder = std::make_unique<Folder>();
    return {};
  }

 private:
  struct File final : rocksdb::FSWritableFileOwnerWrapper {
    using FSWritableFileOwnerWrapper::FSWritableFileOwnerWrapper;
    IOStatus Sync(const IOOptions&, IODebugContext*) override { return {}; }
    IOStatus Fsync(const IOOptions&, IODebugContext*) override { return {}; }
  };
  struct Folder final : rocksdb::FSDirectory {
    IOStatus Fsync(const IOOptions&, IODebugContext*) override { return {}; }
    IOStatus Close(const IOOptions&, IODebugContext*) override { return {}; }
  };
};

// In place of a file that would grow without a limit. Failures come back from the calls.
struct NoMessages final : rocksdb::Logger {
  using Logger::Logv;
  void Logv(const char* /*format*/, va_list /*arguments*/) override {}
};

Status Translate(const rocksdb::Status& status) {
  return status.ok() ? Status() : Status(Code::kDisk, Escape(status.ToString()));
}

class RocksDisk final : public ColdDisk {
 public:
  RocksDisk() { unlogged_.disableWAL = true; }

  Status Open(const Options& wanted) {
    cache_ = rocksdb::NewLRUCache(wanted.cache_bytes, /*num_shard_bits=*/2);
    // Indexes and filters are read in parts through the cache, so they too keep to its size.
    rocksdb::BlockBasedTableOptions table;
    table.block_cache = cache_;
    table.block_size = 8 << 10;
    table.index_type = rocksdb::BlockBasedTableOptions::kTwoLevelIndexSearch;
    table.filter_policy.reset(rocksdb::NewBloomFilterPolicy(10));
    table.partition_filters = table.cache_index_and_filter_blocks = true;
    table.checksum = rocksdb::kXXH3;

    rocksdb::Options options;
    options.env = environment_.get();
    options.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
    options.info_log = std::make_shared<NoMessages>();
    options.create_if_missing = options.error_if_exists = true;
    options.compression = rocksdb::kLZ4Compression;
    options.max_open_files = static_cast<int>(wanted.open_files);
    options.table_cache_numshardbits = 0;  // Shards would round that number up.
    // One is filled while the other is written out.
    options.max_write_buffer_number = 2;
    options.write_buffer_size = wanted.buffer_bytes / 2;
    options.target_file_size_base = wanted.buffer_bytes;
    options.max_bytes_for_level_base = 2 * wanted.buffer_bytes;
    options.level_compaction_dynamic_level_bytes = true;
    options.optimize_filters_for_hits = true;
    options.max_manifest_file_size = wanted.buffer_bytes;
    options.allow_fallocate = false;
    options.avoid_flush_during_shutdown = true;
    options.stats_dump_period_sec = options.stats_persist_period_sec = 0;
    rocksdb::DB* opened = nullptr;
    MEMLINK_TRY(Translate(rocksdb::DB::Open(options, wanted.path, &opened)));
    db_.reset(opened);
    return {};
  }

  Status Put(std::string_view key, std::string_view value) override {
    return Write([&] { return db_->Put(unlogged_, key, value); });
  }
  Status Get(std::string_view key, std::string& value) override {
    return Translate(db_->Get(rocksdb::ReadOptions(), key, &value));
  }
  // No key is put twice, so the mark of its removal can go together with the value.
  Status Remove(std::string_view key) override {
    return Write([&] { return db_->SingleDelete(unlogged_, key); });
  }
  Figures figures() override {
    using Properties = rocksdb::DB::Properties;
    return {NumberOf(Properties::kTotalSstFilesSize),
            NumberOf(Properties::kSizeAllMemTables) +
                NumberOf(Properties::kEstimateTableReadersMem) + cache_->GetUsage()};
  }

 private:
  // After a fault RocksDB keeps what it has buffered, serves reads, and refuses writes until it has
  // been resumed.
  template <typename Change>
  Status Write(Change change) {
    if (has_failed_.exchange(false)) db_->Resume().PermitUncheckedError();
    Status status = Translate(change());
    if (!status.ok()) has_failed_ = true;
    return status;
  }
  uint64_t NumberOf(const std::string& property) {
    uint64_t number = 0;
    db_->GetIntProperty(property, &number);
    return number;
  }

  const std::unique_ptr<rocksdb::Env> environment_ =
      rocksdb::NewCompositeEnv(std::make_shared<UnsyncedFiles>());
  rocksdb::WriteOptions unlogged_;
  std::shared_ptr<rocksdb::Cache> cache_;
  std::unique_ptr<rocksdb::DB> db_;
  std::atomic<bool> has_failed_ = false;
};

Status OpenRocksDisk(const ColdDisk::Options& options, std::unique_ptr<ColdDisk>& disk) {
  auto opened = std::make_unique<RocksDisk>();
  MEMLINK_TRY(opened->Open(options));
  disk = std::move(opened);
  return {};
}

}  // namespace
}  // namespace memlink

// NOLINTNEXTLINE(readability-identifier-naming): the engine looks for this name.
extern "C" [[gnu::visibility("default")]] const memlink::ColdModule memlink_cold_module = {
    memlink::BuildDescription, memlink::OpenRocksDisk};
