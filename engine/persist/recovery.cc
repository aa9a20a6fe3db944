// Brings back the state that a data folder holds.
#include "engine/persist/recovery.h"

#include <algorithm>
#include <chrono>

#include "common/guarded.h"
#include "engine/persist/mutation_codec.h"

namespace memlink {
namespace {

using Clock = std::chrono::steady_clock;

class Recovery {
 public:
  Recovery(FileSystem& folder, RecoveryTarget& target, const Log& log, Recovered& recovered)
      : folder_(folder), target_(target), log_(log), dump_(recovered.dump), end_(recovered.log) {}

  Status Run() {
    MEMLINK_TRY(folder_.List(names_));
    MEMLINK_TRY(LoadDump());
    MEMLINK_TRY(ReplayLogs());
    // Nothing is changed until all has been read.
    for (const char* name : {kTemporaryDumpName, LogFile::kTemporaryName}) {
      if (Has(name)) (void)folder_.Remove(name);
    }
    for (const Replayed& replayed : replayed_) {
      MEMLINK_TRY(LogFile::Open(folder_, replayed.version, FileSystem::Mode::kUpdate, end_.last));
      if (replayed.torn_bytes != 0) {
        log_.Warning("{}, offset {}: dropping a torn tail of {} bytes, which was never synced",
                     end_.last->path(), replayed.end, replayed.torn_bytes);
      }
      MEMLINK_TRY(end_.last->Repair(replayed.first_line, replayed.end));
    }
    return {};
  }

 private:
  struct Replayed {
    uint64_t version;
    uint64_t first_line;
    uint64_t end;
    uint64_t torn_bytes;
  };

  bool Has(std::string_view name) const {
    return std::find(names_.begin(), names_.end(), name) != names_.end();
  }

  void ReportProgress(std::string_view path, uint64_t done_bytes, uint64_t all_bytes) {
    if (Clock::now() - last_report_ < std::chrono::seconds(2)) return;
    last_report_ = Clock::now();
    log_.Info("loading {}: {} of {} MiB", path, done_bytes >> 20,
              std::max(done_bytes, all_bytes) >> 20);
  }

  Status LoadDump() {
    const char* name = Has(kDumpName) ? kDumpName : kPreviousDumpName;
    if (!Has(name)) return {};
    if (!Has(kDumpName)) log_.Warning("there is no {}; starting from {}", kDumpName, name);
    const auto progress = [&](auto... arguments) { ReportProgress(arguments...); };
    MEMLINK_TRY(ReadDump(folder_, name, target_, progress, dump_.emplace(), end_.lineage));
    end_.line = dump_->position.line;
    return {};
  }

  Status ReplayLogs() {
    const std::vector<uint64_t> versions = LogFile::VersionsIn(names_);
    uint64_t version = dump_ ? dump_->position.log_version : 1;
    bool required = dump_.has_value();
    for (; required || (!versions.empty() && version <= versions.back()); ++version) {
      if (!std::binary_search(versions.begin(), versions.end(), version)) {
        return Damage(folder_.PathOf(LogFile::NameOf(version)), 0,
                      dump_ || version != 1 ? "this log is missing"
                                            : "this log is missing, and there is no dump");
      }
      std::unique_ptr<LogFile> file;
      MEMLINK_TRY(LogFile::Open(folder_, version, FileSystem::Mode::kRead, file));
      MEMLINK_TRY(Replay(*file));
      required = file->mark().has_successor != 0;
    }
    return {};
  }

  // A record's checksum covers its line. So if an earlier log has lost its tail, none of this one's
  // records is taken, and they count as part of that tail.
  Status Replay(const LogFile& file) {
    const LogFile::Mark& mark = file.mark();
    if (end_.lineage.origin != 0 && file.header().origin != end_.lineage.origin) {
      return Damage(file.path(), offsetof(LogFile::Header, origin),
                    "this log belongs to other data");
    }
    if (mark.synced_bytes > LogFile::kRecordsOffset && mark.first_line != end_.line) {
      return Damage(
          file.path(), LogFile::kRecordsOffset,
          fmt::format("this log starts at line {}, but the data before it ends at line {}",
                      mark.first_line, end_.line));
    }
    if (end_.lineage.origin == 0) end_.lineage.origin = file.header().origin;
    end_.lineage.Continue(file.header().history, end_.line);

    FrameReader reader = file.Read(end_.line);
    for (;;) {
      const uint64_t offset = reader.offset();
      std::string_view record;
      MEMLINK_TRY(reader.Next(record));
      if (record.empty()) break;
      Command command;
      if (!DecodeMutation(record, command)) {
        return Damage(file.path(), offset, "a record holds no write that this server knows");
      }
      if (Status status = target_.Apply(command); !status.ok()) {
        if (status.code() == Code::kNoMemory) return status;
        return Damage(file.path(), offset,
                      fmt::format("a record cannot be applied: {}", Explain(status)));
      }
      if (reader.number() % 4096 == 0) ReportProgress(file.path(), offset, mark.synced_bytes);
    }
    if (reader.offset() < mark.synced_bytes) {
      return Damage(
          file.path(), reader.offset(),
          fmt::format("a record is damaged or missing, though the log was synced up to offset {}",
                      mark.synced_bytes));
    }
    Replayed replayed{file.header().version, end_.line, reader.offset(), 0};
    MEMLINK_TRY(file.MeasureTail(replayed.end, replayed.torn_bytes));
    replayed_.push_back(replayed);
    end_.line = reader.number();
    end_.bytes += reader.offset() - LogFile::kRecordsOffset;
    return {};
  }

  FileSystem& folder_;
  RecoveryTarget& target_;
  const Log& log_;
  std::optional<DumpHeader>& dump_;
  LogEnd& end_;
  std::vector<std::string> names_;
  std::vector<Replayed> replayed_;
  Clock::time_point last_report_ = Clock::now();
};

}  // namespace

Status Recover(FileSystem& folder, RecoveryTarget& target, const Log& log, Recovered& recovered) {
  return Recovery(folder, target, log, recovered).Run();
}

}  // namespace memlink
