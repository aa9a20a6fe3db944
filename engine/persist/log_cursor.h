// Reads the records from a line on, across files, while the log is being written.
#pragma once

#include <memory>
#include <optional>

#include "engine/persist/binlog.h"

namespace memlink {

// For one thread. Every `tail` must be of one epoch, and no older than the last.
class LogCursor {
 public:
  explicit LogCursor(FileSystem& folder) : folder_(folder) {}

  // Goes to `line`, which the tail has reached. `found` is false if the logs from `oldest_version`
  // on do not go back that far.
  Status Seek(uint64_t line, const LogTail& tail, uint64_t oldest_version, bool& found);
  // Sets `record`, valid until the next call. It is empty at the tail, and once on entering a file.
  Status Next(const LogTail& tail, std::string_view& record);

  bool IsAt(const LogTail& tail) const { return version() == tail.version && line() == tail.line; }
  // Of the file that holds the next record. After a kDamaged, of the one at fault.
  uint64_t version() const { return version_; }
  uint64_t history() const { return file_->header().history; }
  uint64_t line() const { return reader_->number(); }
  // How many bytes of records lay between the line and the tail at the Seek.
  uint64_t backlog_bytes() const { return backlog_bytes_; }

 private:
  Status Open(uint64_t version);
  uint64_t LimitAt(const LogTail& tail) const {
    return version_ == tail.version ? tail.end : UINT64_MAX;
  }
  Status Unreadable() const;

  FileSystem& folder_;
  uint64_t version_ = 0;
  std::unique_ptr<LogFile> file_;
  std::optional<FrameReader> reader_;
  uint64_t backlog_bytes_ = 0;
};

}  // namespace memlink
