// Brings back the state that a data folder holds: its dump, then its logs.
#pragma once

#include <optional>

#include "common/log.h"
#include "engine/persist/binlog.h"
#include "engine/persist/dump_reader.h"

namespace memlink {

class RecoveryTarget : public DumpVisitor {
 public:
  // Fails if the write does not fit the state, as no logged write should.
  virtual Status Apply(const Command& command) = 0;

 protected:
  ~RecoveryTarget() = default;
};

struct Recovered {
  std::optional<DumpHeader> dump;
  LogEnd log;
};

// Drops a torn tail and says so. Any other damage is refused with the file and the offset, and then
// no file has been changed.
Status Recover(FileSystem& folder, RecoveryTarget& target, const Log& log, Recovered& recovered);

}  // namespace memlink
