// The lists together with their log and dumps. Starts no thread, so tests can drive each step.
#pragma once

#include <optional>

#include "engine/dumper.h"
#include "engine/stat_writer.h"
#include "engine/store.h"

namespace memlink {

class Database {
 public:
  // All of these must outlive the database. See Store for `memory` and `clock`.
  Database(const Settings& settings, const Log& log, FileSystem& folder, const Pool& pool,
           std::pmr::memory_resource* memory, Store::Clock clock)
      : settings_(settings),
        log_(log),
        folder_(folder),
        pool_(pool),
        store_(settings, pool, memory, std::move(clock)) {}

  // Recovers the folder's state. Nothing else may be called unless this succeeds.
  Status Open() noexcept;

  Store& store() { return store_; }
  Binlog& binlog() { return *binlog_; }
  Dumper& dumper() { return *dumper_; }

  // For `stats lists` and `stats persist`.
  void ShowLists(StatWriter write);
  void ShowPersistence(StatWriter write);

 private:
  const Settings& settings_;
  const Log& log_;
  FileSystem& folder_;
  const Pool& pool_;
  Store store_;
  std::optional<Binlog> binlog_;
  std::optional<Dumper> dumper_;
};

}  // namespace memlink
