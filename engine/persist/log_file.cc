// One bin.log.<version> file.
#include "engine/persist/log_file.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <ctime>

#include "base/guarded.h"
#include "base/text.h"

namespace memlink {
namespace {

constexpr std::string_view kMagic = "MLNKBLOG";
constexpr std::string_view kNamePrefix = "bin.log.";
constexpr uint64_t kMarkOffsets[2] = {512, 1024};

// Entry k tells of the first record that starts in the k-th stride of the file. It is only a hint,
// which a reader confirms by that record's checksum.
struct SeekEntry {
  uint32_t lines_before;
  uint32_t offset;
};
constexpr uint64_t kSeekTableOffset = 2048;
constexpr uint64_t kSeekEntries = 256;
constexpr uint64_t kStrideBytes = 512 << 10;

constexpr size_t kChunkBytes = 64 << 10;

uint32_t ChecksumOf(const LogFile::Mark& mark, uint64_t salt) {
  return Checksum(BytesOf(mark).substr(0, offsetof(LogFile::Mark, checksum)), salt);
}

}  // namespace

std::string LogFile::NameOf(uint64_t version) { return fmt::format("{}{}", kNamePrefix, version); }

std::vector<uint64_t> LogFile::VersionsIn(const std::vector<std::string>& names) {
  std::vector<uint64_t> versions;
  for (const std::string_view name : names) {
    if (!name.starts_with(kNamePrefix)) continue;
    const std::optional<uint64_t> version = ParseInteger(name.substr(kNamePrefix.size()));
    if (version && NameOf(*version) == name) versions.push_back(*version);
  }
  std::sort(versions.begin(), versions.end());
  return versions;
}

Status LogFile::Create(FileSystem& folder, uint64_t version, const Lineage& lineage, uint32_t flags,
                       std::unique_ptr<LogFile>& log) {
  Header header{};
  header.flags = flags;
  header.version = version;
  header.origin = lineage.origin;
  header.history = lineage.history;
  header.salt = RandomId();
  header.created = time(nullptr);
  SealHeader(&header, sizeof header, kMagic);
  Mark mark{.sequence = 0,
            .first_line = 0,
            .synced_bytes = kRecordsOffset,
            .has_successor = 0,
            .checksum = 0};
  mark.checksum = ChecksumOf(mark, header.salt);
  std::string page(kRecordsOffset, '\0');
  StoreAs(page.data(), header);
  for (const uint64_t offset : kMarkOffsets) StoreAs(page.data() + offset, mark);

  MEMLINK_TRY(WriteWholeFile(folder, kTemporaryName, NameOf(version), page));
  return Open(folder, version, FileSystem::Mode::kUpdate, log);
}

Status LogFile::Open(FileSystem& folder, uint64_t version, FileSystem::Mode mode,
                     std::unique_ptr<LogFile>& log) {
  std::unique_ptr<File> file;
  MEMLINK_TRY(folder.Open(NameOf(version), mode, file));
  std::unique_ptr<LogFile> opened(new LogFile(std::move(file), folder.PathOf(NameOf(version))));
  MEMLINK_TRY(ReadHeader(*opened->file_, opened->path_, kMagic, &opened->header_, sizeof(Header)));
  if (opened->header_.version != version) {
    return Damage(opened->path_, offsetof(Header, version),
                  fmt::format("this is log {} under another name", opened->header_.version));
  }
  MEMLINK_TRY(opened->ReadMarks());
  log = std::move(opened);
  return {};
}

Status LogFile::ReadMarks() {
  bool found = false;
  for (const uint64_t offset : kMarkOffsets) {
    Mark mark{};
    size_t size = sizeof mark;
    MEMLINK_TRY(file_->Read(offset, reinterpret_cast<char*>(&mark), size));
    if (size < sizeof mark || mark.checksum != ChecksumOf(mark, header_.salt)) continue;
    if (!found || mark.sequence > mark_.sequence) mark_ = mark;
    found = true;
  }
  first_line_ = mark_.first_line;
  return found ? Status() : Damage(path_, kMarkOffsets[0], "both sync marks fail their checksums");
}

Status LogFile::WriteMark(Mark mark) {
  mark.sequence = mark_.sequence + 1;
  mark.first_line = first_line_;
  mark.checksum = ChecksumOf(mark, header_.salt);
  MEMLINK_TRY(file_->Write(kMarkOffsets[mark.sequence % 2], BytesOf(mark)));
  mark_ = mark;
  return {};
}

FrameReader LogFile::Read(uint64_t first_line) const {
  return {*file_, header_.salt, kRecordsOffset, first_line};
}

Status LogFile::Seek(uint64_t line, std::optional<FrameReader>& reader, uint64_t limit) const {
  std::array<SeekEntry, kSeekEntries> table{};
  size_t size = sizeof table;
  MEMLINK_TRY(file_->Read(kSeekTableOffset, reinterpret_cast<char*>(table.data()), size));
  SeekEntry start{0, kRecordsOffset};
  std::string_view record;
  for (auto entry = table.rbegin(); entry != table.rend() && record.empty(); ++entry) {
    const uint64_t entry_line = first_line_ + entry->lines_before;
    if (entry->offset == 0 || entry_line > line) continue;
    FrameReader probe(*file_, header_.salt, entry->offset, entry_line);
    MEMLINK_TRY(probe.Next(record));
    if (!record.empty()) start = *entry;
  }
  reader.emplace(*file_, header_.salt, start.offset, first_line_ + start.lines_before);
  reader->SetLimit(limit);
  while (reader->number() < line) {
    MEMLINK_TRY(reader->Next(record));
    if (record.empty()) break;
  }
  return {};
}

Status LogFile::MeasureTail(uint64_t offset, uint64_t& bytes) const {
  bytes = 0;
  std::string chunk(kChunkBytes, '\0');
  for (uint64_t done = 0; chunk.size() == kChunkBytes; done += kChunkBytes) {
    size_t size = kChunkBytes;
    MEMLINK_TRY(file_->Read(offset + done, chunk.data(), size));
    chunk.resize(size);
    const size_t last = chunk.find_last_not_of('\0');
    if (last != std::string::npos) bytes = done + last + 1;
  }
  return {};
}

Status LogFile::Begin(uint64_t first_line) {
  first_line_ = first_line;
  return WriteMark(mark_);
}

Status LogFile::Append(uint64_t line, FrameHead head, std::string_view record) {
  head.head_check = head.HeadCheck(line, header_.salt);
  MEMLINK_TRY(file_->Place(end_, BytesOf(head), record));
  if (const uint64_t stride = end_ / kStrideBytes;
      stride >= next_stride_ && stride < kSeekEntries) {
    const SeekEntry entry{static_cast<uint32_t>(line - first_line_), static_cast<uint32_t>(end_)};
    // The record is in, so nothing may fail now; a seek can do without the hint.
    (void)Guarded(
        [&] { return file_->Write(kSeekTableOffset + stride * sizeof entry, BytesOf(entry)); });
    next_stride_ = stride + 1;
  }
  last_record_ = {end_, head};
  end_ += sizeof head + record.size();
  return {};
}

// The record of the previous check is there for when appends have gone on after the overwriting.
Status LogFile::MakeRoom(size_t record_bytes) {
  return file_->Place(end_, BytesOf(FrameHead{}), std::string(record_bytes, '\0'));
}

Status LogFile::Check(const Sample& last_record) {
  MEMLINK_TRY(file_->Check());
  for (const Sample& sample : {checked_record_, last_record}) {
    FrameHead head{};
    size_t size = sizeof head;
    if (sample.offset != 0 &&
        file_->Read(sample.offset, reinterpret_cast<char*>(&head), size).ok() &&
        BytesOf(head) != BytesOf(sample.head)) {
      return ChangedByOthers(path_);
    }
  }
  checked_record_ = last_record;
  return {};
}

Status LogFile::Sync(uint64_t end) {
  MEMLINK_TRY(file_->Sync());
  Mark mark = mark_;
  mark.synced_bytes = end;
  // A mark that lags claims less than is true, which is safe.
  (void)WriteMark(mark);
  return {};
}

Status LogFile::Finish() {
  (void)file_->Truncate(end_);  // Zeros past the records do no harm.
  MEMLINK_TRY(Sync(end_));
  return file_->Sync();
}

void LogFile::MarkSuccessor() {
  Mark mark = mark_;
  mark.has_successor = 1;
  // Without it the data is as safe; only a deleted successor could go unnoticed.
  if (WriteMark(mark).ok()) (void)file_->Sync();
}

Status LogFile::Repair(uint64_t first_line, uint64_t end) {
  first_line_ = first_line;
  end_ = end;
  // If the last run saw a sync fail, the kernel may show bytes that it will never write again. So
  // the mark that the next one relies on, and the unsynced records, are written anew.
  MEMLINK_TRY(file_->Write(kMarkOffsets[mark_.sequence % 2], BytesOf(mark_)));
  uint64_t size = 0;
  MEMLINK_TRY(file_->Size(size));
  if (size == end && mark_.synced_bytes == end && mark_.first_line == first_line) return {};

  std::string chunk(kChunkBytes, '\0');
  for (uint64_t offset = mark_.synced_bytes; offset < end; offset += kChunkBytes) {
    size_t got = std::min<uint64_t>(kChunkBytes, end - offset);
    MEMLINK_TRY(file_->Read(offset, chunk.data(), got));
    MEMLINK_TRY(file_->Write(offset, {chunk.data(), got}));
  }
  MEMLINK_TRY(file_->Truncate(end));
  return Finish();
}

}  // namespace memlink
