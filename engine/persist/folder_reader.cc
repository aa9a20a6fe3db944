// Reads a data folder's dump and logs into a target.
#include "engine/persist/folder_reader.h"

#include <algorithm>

#include "wire/errors.h"

namespace memlink {

Status VisitRecords(const LogFile& file, FrameReader& reader, uint64_t stop_line,
                    FunctionRef<Status(uint64_t, const Mutation&)> visit) {
  while (reader.number() < stop_line) {
    const uint64_t offset = reader.offset();
    std::string_view record;
    MEMLINK_TRY(reader.Next(record));
    if (record.empty()) {
      if (offset >= file.mark().synced_bytes) break;
      return Damage(
          file.path(), offset,
          fmt::format("a record is damaged or missing, though the log was synced up to offset {}",
                      file.mark().synced_bytes));
    }
    Mutation mutation;
    if (!DecodeMutation(record, mutation)) {
      return Damage(file.path(), offset, "a record holds no write that this version knows");
    }
    MEMLINK_TRY(visit(offset, mutation));
  }
  return {};
}

const char* FolderReader::DumpToLoad(const std::vector<std::string>& names) {
  for (const char* name : {kDumpName, kPreviousDumpName}) {
    if (std::find(names.begin(), names.end(), name) != names.end()) return name;
  }
  return nullptr;
}

Status FolderReader::ReadDump(const char* name) {
  if (name == nullptr) return {};
  DumpHeader header{};
  MEMLINK_TRY(ReadDumpHeader(folder_, name, header));
  found_.dump = header;
  found_.line = header.position.line;
  found_.next_version = header.position.log_version;
  const auto progress = [&](auto... arguments) { ReportProgress(arguments...); };
  return memlink::ReadDump(folder_, name, target_, progress, header, found_.lineage);
}

Status FolderReader::StartAtOldestLog() {
  if (versions_.empty()) return {};
  std::unique_ptr<LogFile> file;
  MEMLINK_TRY(LogFile::Open(folder_, versions_[0], FileSystem::Mode::kRead, file));
  found_.next_version = versions_[0];
  found_.line = file->mark().first_line;
  return {};
}

Status FolderReader::ReadLogs(uint64_t stop_line) {
  bool required = found_.dump.has_value();
  for (uint64_t& version = found_.next_version;
       found_.line < stop_line && (required || (!versions_.empty() && version <= versions_.back()));
       ++version) {
    if (!required) MEMLINK_TRY(FindVoidLog(version));
    if (found_.void_version != 0) break;
    if (!std::binary_search(versions_.begin(), versions_.end(), version)) {
      return Damage(folder_.PathOf(LogFile::NameOf(version)), 0,
                    found_.dump || version != 1 ? "this log is missing"
                                                : "this log is missing, and there is no dump");
    }
    std::unique_ptr<LogFile> file;
    MEMLINK_TRY(LogFile::Open(folder_, version, FileSystem::Mode::kRead, file));
    MEMLINK_TRY(Replay(*file, stop_line));
    required = file->mark().has_successor != 0;
  }
  return {};
}

// A replacement of all the data leaves out one version, and makes its log before its dump.
Status FolderReader::FindVoidLog(uint64_t next_version) {
  if (found_.logs.empty() || versions_.back() != next_version + 1 ||
      std::binary_search(versions_.begin(), versions_.end(), next_version)) {
    return {};
  }
  std::unique_ptr<LogFile> file;
  MEMLINK_TRY(LogFile::Open(folder_, versions_.back(), FileSystem::Mode::kRead, file));
  if ((file->header().flags & kAwaitsDump) != 0 &&
      file->mark().synced_bytes == LogFile::kRecordsOffset) {
    found_.void_version = versions_.back();
  }
  return {};
}

// A record's checksum covers its line. So if an earlier log has lost its tail, none of this one's
// records is taken, and they count as part of that tail.
Status FolderReader::Replay(const LogFile& file, uint64_t stop_line) {
  const LogFile::Mark& mark = file.mark();
  Lineage& lineage = found_.lineage;
  if (lineage.origin != 0 && file.header().origin != lineage.origin) {
    return Damage(file.path(), offsetof(LogFile::Header, origin), "this log belongs to other data");
  }
  if (mark.synced_bytes > LogFile::kRecordsOffset && mark.first_line != found_.line) {
    return Damage(file.path(), LogFile::kRecordsOffset,
                  fmt::format("this log starts at line {}, but the data before it ends at line {}",
                              mark.first_line, found_.line));
  }
  lineage.origin = file.header().origin;
  lineage.Continue(file.header().history, found_.line);

  ReadLog& read = found_.logs.emplace_back(
      ReadLog{file.header().version, found_.line, LogFile::kRecordsOffset, 0});
  FrameReader reader = file.Read(found_.line);
  reported_bytes_ = 0;
  MEMLINK_TRY(VisitRecords(file, reader, stop_line, [&](uint64_t offset, const Mutation& mutation) {
    if (Status status = target_.Apply(mutation); !status.ok()) {
      // A fault of the cold store is none of the log's.
      if (status.code() == Code::kNoMemory || status.code() == Code::kDisk) return status;
      return Damage(file.path(), offset,
                    fmt::format("a record cannot be applied: {}", Explain(status)));
    }
    found_.line = reader.number();
    read.end = reader.offset();
    ReportProgress(file.path(), read.end, mark.synced_bytes);
    return Status();
  }));
  return found_.line < stop_line ? file.MeasureTail(read.end, read.torn_bytes) : Status();
}

void FolderReader::ReportProgress(std::string_view path, uint64_t done_bytes, uint64_t all_bytes) {
  constexpr uint64_t kMinStepBytes = 32 << 20;
  if (done_bytes - reported_bytes_ < std::max(kMinStepBytes, all_bytes / 20)) return;
  reported_bytes_ = done_bytes;
  logger_.Info("loading {}: {} of {} MiB", path, done_bytes >> 20,
               std::max(done_bytes, all_bytes) >> 20);
}

}  // namespace memlink
