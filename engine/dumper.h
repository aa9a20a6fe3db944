// Takes dumps, and knows when one is due. Starts no thread.
#pragma once

#include <chrono>
#include <mutex>
#include <optional>

#include "common/log.h"
#include "engine/persist/binlog.h"
#include "engine/settings.h"
#include "engine/snapshot.h"

namespace memlink {

class Dumper {
 public:
  using Clock = std::chrono::steady_clock;

  struct State {
    std::optional<DumpHeader> last;  // The last that succeeded, in this run or an earlier one.
    uint64_t log_bytes_before = 0;   // Binlog::State::bytes when it began.
    Clock::duration last_duration{};
    Status last_result;
    bool running = false;
    uint64_t successes = 0;
    uint64_t failures = 0;
  };

  Dumper(const Settings& settings, const Log& log, FileSystem& folder, Binlog& binlog,
         Snapshot& snapshot, const std::optional<DumpHeader>& loaded);

  // Returns once the dump is durable. Calls `go_on` between slices, and gives up if it says no.
  // This and IsDue are for one thread at a time.
  Status Dump(FunctionRef<bool()> go_on) noexcept;
  bool IsDue(Clock::time_point now) const;

  State state() const;

 private:
  Status Write(FunctionRef<bool()> go_on, DumpHeader& header);

  const Settings& settings_;
  const Log& log_;
  FileSystem& folder_;
  Binlog& binlog_;
  Snapshot& snapshot_;
  Clock::time_point last_attempt_ = Clock::now();
  Clock::duration retry_delay_{};

  mutable std::mutex mutex_;  // Guards `state_` against readers on other threads.
  State state_;
};

}  // namespace memlink
