// Loads a folder as a server would, and can write what it got as a new dump.
#include "tools/check/trial_load.h"

#include <algorithm>

#include "engine/store/dumper.h"

namespace memlink::check {

// The clock stands still: expiring is the server's business.
TrialLoad::TrialLoad(FileSystem& folder, const std::vector<std::string>& names,
                     const Logger& logger)
    : store_(settings_, pool_, &pool_, /*cold=*/nullptr, [] { return 0U; }),
      folder_(folder),
      logger_(logger),
      folder_reader_(folder, names, *this, logger),
      versions_(LogFile::VersionsIn(names)) {}

Status TrialLoad::Load(const char* dump_name, uint64_t stop_line) {
  MEMLINK_TRY(folder_reader_.ReadDump(dump_name));
  has_base_ = dump_name != nullptr || versions_.empty() || versions_[0] == 1;
  return folder_reader_.ReadLogs(stop_line);
}

Status TrialLoad::Salvage(const char* dump_name) {
  salvaging_ = true;
  Status status = folder_reader_.ReadDump(dump_name);
  if (!status.ok() && status.code() != Code::kDamaged) return status;
  if (!findings().dump) MEMLINK_TRY(folder_reader_.StartAtOldestLog());
  return folder_reader_.ReadLogs();
}

Status TrialLoad::Apply(const Mutation& mutation) {
  Status status = loader_.Apply(mutation);
  // Lists do not depend on each other, so the writes to a lost one can be passed over.
  return salvaging_ && status.code() == Code::kNoList ? Status() : status;
}

uint64_t TrialLoad::elements() {
  const Usage usage = store_.catalog().total_usage();
  return usage.visible + usage.tagged;
}

Status TrialLoad::ReplaceFolder() {
  const FolderReader::Findings& found = findings();
  // A log that an interrupted replacement left is replaced in its turn.
  uint64_t version = found.void_version;
  if (version == 0)
    version = std::max(found.next_version, versions_.empty() ? 0 : versions_.back() + 1) + 1;
  // What was salvaged is no state that the old history ever had, so it counts as other data.
  Binlog binlog(folder_, {salvaging_ ? Lineage() : found.lineage, found.line, version, 0, nullptr,
                          /*replaces_all=*/true});
  settings_.binlog_keep_bytes = 0;
  MEMLINK_TRY(
      Dumper(settings_, logger_, folder_, binlog, store_, found.dump).Dump([] { return true; }));
  bool has_previous = false;
  MEMLINK_TRY(HasFile(folder_, kPreviousDumpName, has_previous));
  if (has_previous) MEMLINK_TRY(folder_.Remove(kPreviousDumpName));
  MEMLINK_TRY(binlog.Finish());
  return folder_.SyncFolder();
}

}  // namespace memlink::check
