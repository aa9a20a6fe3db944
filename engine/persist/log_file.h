// One bin.log.<version> file.
//
//   0         512      1024     2048          4096
//   | header  | mark   | mark   | seek table  | records ...
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "engine/persist/format.h"
#include "engine/persist/frame.h"

namespace memlink {

// Append runs under one lock, and the methods that sync under another; see Binlog.
class LogFile {
 public:
  static constexpr uint64_t kRecordsOffset = 4096;
  static constexpr char kTemporaryName[] = "bin.log.tmp";

  struct Header {
    char magic[8];
    uint32_t format;
    uint32_t flags;
    uint64_t version;
    uint64_t origin;
    uint64_t history;
    uint64_t salt;
    uint64_t created;
    uint64_t checksum;
  };

  // What is known to be on disk. Marks are written to the two slots in turn, with a sync between,
  // so one is always whole.
  struct Mark {
    uint64_t sequence;
    uint64_t first_line;
    uint64_t synced_bytes;
    uint32_t has_successor;
    uint32_t checksum;
  };

  // By which to tell that a record is still in the file.
  struct Sample {
    uint64_t offset = 0;  // 0 is no record.
    FrameHead head{};
  };

  static std::string NameOf(uint64_t version);
  // The versions of a folder's logs, ascending.
  static std::vector<uint64_t> VersionsIn(const std::vector<std::string>& names);

  // Makes an empty log, whose header and name are durable.
  static Status Create(FileSystem& folder, uint64_t version, const Lineage& lineage, uint32_t flags,
                       std::unique_ptr<LogFile>& log);
  static Status Open(FileSystem& folder, uint64_t version, FileSystem::Mode mode,
                     std::unique_ptr<LogFile>& log);

  const Header& header() const { return header_; }
  const Mark& mark() const { return mark_; }
  const std::string& path() const { return path_; }
  // Where the next record goes.
  uint64_t end() const { return end_; }
  const Sample& last_record() const { return last_record_; }
  Status Size(uint64_t& size) const { return file_->Size(size); }

  // Reads from the first record, taking it to be line `first_line`.
  FrameReader Read(uint64_t first_line) const;
  // Reads from `line`, or from where the records end if that is sooner, after reading at most a
  // stride of the file. See FrameReader for `limit`.
  Status Seek(uint64_t line, std::optional<FrameReader>& reader, uint64_t limit = UINT64_MAX) const;
  // How many bytes from `offset` reach to the last one that is not zero.
  Status MeasureTail(uint64_t offset, uint64_t& bytes) const;

  // Says what line the first record will be.
  Status Begin(uint64_t first_line);
  Status Append(uint64_t line, FrameHead head, std::string_view record);
  // Takes the space for a record of this size, and leaves it zero. Under the lock of Append.
  Status MakeRoom(size_t record_bytes);
  // As File::Check. Also fails if the file has been overwritten, even with an earlier copy of
  // itself.
  Status Check(const Sample& last_record);
  // Syncs, and marks the bytes up to `end` as synced.
  Status Sync(uint64_t end);
  // Gives back the reserved space, and syncs the records and their mark.
  Status Finish();
  // Notes that the next log exists, so that its loss will be noticed. Follows Finish.
  void MarkSuccessor();
  // After a crash: drops all past `end`, and makes the rest durable.
  Status Repair(uint64_t first_line, uint64_t end);

 private:
  LogFile(std::unique_ptr<File> file, std::string path)
      : file_(std::move(file)), path_(std::move(path)) {}

  Status ReadMarks();
  Status WriteMark(Mark mark);

  std::unique_ptr<File> file_;
  const std::string path_;
  Header header_{};
  Mark mark_{};
  uint64_t first_line_ = 0;
  uint64_t next_stride_ = 1;
  Sample checked_record_;                      // The last record at the previous Check.
  alignas(64) uint64_t end_ = kRecordsOffset;  // Apart, as all that append write to these two.
  Sample last_record_;
};

}  // namespace memlink
