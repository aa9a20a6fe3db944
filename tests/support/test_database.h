// A database that a test drives with the protocol's text, without a host or threads.
#pragma once

#include <atomic>
#include <mutex>
#include <string>

#include "engine/store/database.h"
#include "tests/support/random.h"
#include "tests/support/scarce_memory.h"
#include "tests/support/simulated_cold_disk.h"

namespace memlink {

class TestDatabase {
 public:
  // Settings under which Chill moves all items too, as a page then holds few.
  static constexpr std::string_view kCold = "cold_dir=simulated;chunk_size=64k;cache_size=1m;";
  // The same for a replay or a slave, whose lists then leave memory at each record.
  static constexpr std::string_view kFrozen =
      "cold_dir=simulated;chunk_size=64k;cache_size=1m;list_memory_max=1;";

  // Opens it; see opened(). With any `cold_dir`, it has a cold store on a simulated disk. With
  // `cold_dir=unreadable` that fails from the start, and with `cold_dir=resting` it tries no write
  // after one has failed.
  explicit TestDatabase(FileSystem& folder, std::string_view config = "",
                        uint32_t now = 1'000'000'000, Role role = Role::kMaster);

  const Status& opened() const { return opened_; }
  Database& database() { return database_; }
  Binlog& binlog() { return database_.binlog(); }
  Settings& settings() { return settings_; }
  const Logger& logger() const { return logger_; }
  ScarceMemory& memory() { return memory_; }
  const Pool& pool() const { return pool_; }
  size_t used_bytes() const { return pool_.used_bytes(); }
  std::string messages() const;
  SimulatedColdDisk& cold_disk() { return *cold_disk_; }
  // Moves all that can go to the cold store, if there is one. No other thread may run a command.
  void Chill();
  // Makes its reads and writes fail that often. 0 is never.
  void FailCold(uint64_t one_call_in);
  // A figure of the cold store's statistics.
  uint64_t ColdFigure(std::string_view name);

  // In `request`, the word `#` stands for the size of `data`. Returns the whole reply. A meta
  // command or `flush_all` works on the durable items, and gets a list command's kind of reply.
  std::string Run(
      std::string_view request, std::string_view data = "",
      ThreadKind thread_kind = ThreadKind::kBackground,
      FunctionRef<void(bool starting)> around_store = [](bool) {});
  Status Dump();
  // Every durable item, and every list with its options and rows, as text that does not depend on
  // the blocks.
  std::string State();

  std::atomic<uint32_t> now;

 private:
  // Returns the cold store, if there is to be one.
  ColdStore* Configure(std::string_view config);
  std::string RowsOf(const Entry& entry);
  std::string RunOnItems(std::span<const std::string_view> words, std::string_view data);

  Pool pool_;
  ScarceMemory memory_{&pool_};
  Settings settings_;
  mutable std::mutex mutex_;
  std::string messages_;
  const Logger logger_;
  SimulatedColdDisk* cold_disk_ = nullptr;
  std::optional<ColdStore> cold_;
  Database database_;
  Status opened_;
};

// Any kind of write to one of a few lists, or if asked to a durable item. Most succeed.
struct RandomWrite {
  explicit RandomWrite(Random& random, int lists = 4, bool items = false);

  std::string request;
  std::string data;
};

}  // namespace memlink
