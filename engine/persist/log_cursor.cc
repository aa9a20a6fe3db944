// Reads the records from a line on, across files.
#include "engine/persist/log_cursor.h"

#include <algorithm>

namespace memlink {

Status LogCursor::Seek(uint64_t line, const LogTail& tail, uint64_t oldest_version, bool& found) {
  found = false;
  backlog_bytes_ = 0;
  std::vector<std::string> names;
  MEMLINK_TRY(folder_.List(names));
  const std::vector<uint64_t> versions = LogFile::VersionsIn(names);
  // What lies before a gap is of data that has been replaced.
  for (uint64_t version = tail.version;
       version >= oldest_version && std::binary_search(versions.begin(), versions.end(), version);
       --version) {
    MEMLINK_TRY(Open(version));
    const uint64_t end = version == tail.version ? tail.end : file_->mark().synced_bytes;
    if (file_->mark().first_line > line) {
      backlog_bytes_ += end - LogFile::kRecordsOffset;
      continue;
    }
    MEMLINK_TRY(file_->Seek(line, reader_, LimitAt(tail)));
    if (reader_->number() != line) return Unreadable();
    backlog_bytes_ += end - std::min(end, reader_->offset());
    found = true;
    break;
  }
  return {};
}

Status LogCursor::Next(const LogTail& tail, std::string_view& record) {
  record = {};
  if (IsAt(tail)) return {};
  reader_->SetLimit(LimitAt(tail));
  MEMLINK_TRY(reader_->Next(record));
  if (!record.empty()) return {};
  if (version_ == tail.version) return Unreadable();
  std::unique_ptr<LogFile> next;
  MEMLINK_TRY(LogFile::Open(folder_, version_ + 1, FileSystem::Mode::kRead, next));
  const uint64_t first_line = line();
  if (next->mark().first_line != first_line) return Unreadable();
  reader_.emplace(next->Read(first_line));
  file_ = std::move(next);
  ++version_;
  return {};
}

Status LogCursor::Open(uint64_t version) {
  reader_.reset();
  version_ = version;
  return LogFile::Open(folder_, version, FileSystem::Mode::kRead, file_);
}

Status LogCursor::Unreadable() const {
  return Damage(file_->path(), reader_->offset(), "a record is damaged or missing");
}

}  // namespace memlink
