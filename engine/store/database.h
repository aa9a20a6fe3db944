// The lists together with their log and dumps. Starts no thread, so tests can drive each step.
#pragma once

#include <optional>

#include "engine/base/stat_writer.h"
#include "engine/persist/received_dump.h"
#include "engine/persist/recovery.h"
#include "engine/store/clock_keeper.h"
#include "engine/store/dumper.h"
#include "engine/store/store.h"

namespace memlink {

// Thread-safe once it is open.
class Database {
 public:
  // All of these must outlive the database. See Store for `memory`, `cold` and `clock`.
  Database(const Settings& settings, const Logger& logger, FileSystem& folder, Pool& pool,
           std::pmr::memory_resource* memory, ColdStore* cold = nullptr,
           LifetimeClock::Fake clock = nullptr)
      : settings_(settings),
        logger_(logger),
        folder_(folder),
        cold_(cold),
        store_(settings, pool, memory, cold, std::move(clock)) {}

  // Recovers the folder's state. Nothing else may be called unless this succeeds.
  Status Open(Role role = Role::kMaster) noexcept;

  Store& store() { return store_; }
  Dumper& dumper() { return *dumper_; }
  ClockKeeper& clock_keeper() { return clock_keeper_; }

  FileSystem& folder() { return folder_; }
  Binlog& binlog() { return *binlog_; }
  LifetimeClock& clock() { return store_.clock(); }

  // ---- For feeding slaves, and for statistics. None of these waits. ----

  // Has a dump taken soon, unless one is running.
  void RequestDump() { dumper_->Request(); }
  // How many dumps have ended, and how the last did.
  uint64_t DumpsEnded(Status& last_result);
  void KeepLogsFrom(uint64_t version) { dumper_->KeepLogsFrom(version); }
  uint64_t UnappliedRecords() { return store_.backlog().size(); }

  // ---- For following a master; one thread at a time. ----

  bool HasData() {
    return store_.catalog().list_count() != 0 || store_.items().cache().item_count() != 0;
  }
  // Logs one of the master's records, and applies it now or, if that is long work, soon. Apply,
  // CatchUp and CheckApplied fail with kDamaged if a record does not fit the data.
  Status Apply(std::string_view record) { return store_.Replicate(record); }
  // Waits until all that is logged is applied.
  Status CatchUp();
  // Tries again if a record has failed after its Apply. Otherwise it does not wait.
  Status CheckApplied() { return store_.backlog().has_failed() ? CatchUp() : Status(); }
  // Takes a received dump in place of all the data, having saved the old files in `aside_folder`
  // unless that is empty. A failure leaves the old data or the new, or else the log closed.
  Status Replace(ReceivedDump& dump, const std::string& aside_folder);
  // If the log is closed, tries again to load the folder.
  Status ReloadIfClosed();

  // ---- For commands and statistics. ----

  // For the `digest` command. See Dumper.
  Status ShowDigest(std::string_view key, FunctionRef<bool()> go_on, StatWriter write);

  // For `stats lists` and `stats persist`.
  void ShowLists(StatWriter write);
  void ShowPersistence(StatWriter write);
  // Shows nothing without a cold store.
  void ShowCold(StatWriter write);

 private:
  // These need the log closed and the dumper paused.
  Status Install(ReceivedDump& dump, const std::string& aside_folder);
  Status Reload();
  void Resume(LogEnd end, const std::optional<DumpHeader>& dump);

  Status Load(Recovered& recovered);
  void ReportLoad(Dumper::Clock::time_point start);

  const Settings& settings_;
  const Logger& logger_;
  FileSystem& folder_;
  ColdStore* const cold_;
  Store store_;
  ClockKeeper clock_keeper_{logger_, folder_, store_.clock()};
  std::optional<Binlog> binlog_;
  std::optional<Dumper> dumper_;
};

}  // namespace memlink
