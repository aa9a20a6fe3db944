// Writes a dump.
#include "engine/persist/dump_writer.h"

#include <ctime>

#include "base/guarded.h"
#include "engine/persist/frame.h"
#include "engine/persist/mutation_codec.h"
#include "wire/list_options.h"

namespace memlink {

void EncodeDumpList(const DumpList& list, Buffer& section) {
  section.AppendFixed(DumpEntry::kList);
  section.AppendVarint(list.number);
  section.AppendString(list.key);
  EncodeListOptions(list.options, section);
  section.AppendVarint(list.expires);
  section.AppendVarint(list.block_count);
  if (list.options.queue) section.AppendVarint(list.last_write_ms);
}

void EncodeDumpBlock(uint64_t list_number, uint32_t ordinal, const Columns& columns,
                     Buffer& section) {
  section.AppendFixed(columns.size_bytes == 1 ? DumpEntry::kBlock : DumpEntry::kLongBlock);
  section.AppendVarint(list_number);
  section.AppendVarint(ordinal);
  section.AppendVarint(columns.count);
  section.AppendFixed(static_cast<uint8_t>(columns.width));
  section.AppendString(columns.masks);
  section.Append(columns.sizes);
  section.AppendString(columns.values);
}

void EncodeDumpItem(const ItemRecord& record, Buffer& section) {
  section.AppendFixed(DumpEntry::kItem);
  EncodeMutation(record, section);
}

DumpWriter::~DumpWriter() {
  file_.reset();
  if (temporary_exists_) (void)Guarded([&] { return folder_.Remove(kTemporaryDumpName); });
}

Status DumpWriter::Open() {
  header_.salt = RandomId();
  header_.file_bytes = sizeof header_;
  temporary_exists_ = true;
  return folder_.Open(kTemporaryDumpName, FileSystem::Mode::kCreate, file_);
}

Status DumpWriter::WriteSection(std::string_view section) {
  return WriteFrame(*file_, section, sections_++, header_.salt, header_.file_bytes);
}

Status DumpWriter::Finish(uint64_t version, const Position& position, const Lineage& lineage,
                          uint64_t list_count, uint32_t flags) {
  Buffer last;
  for (const Lineage::Ended& ended : lineage.ended) {
    last.AppendFixed(DumpEntry::kEndedHistory);
    last.AppendFixed(ended.history);
    last.AppendVarint(ended.line);
  }
  last.AppendFixed(DumpEntry::kEnd);
  last.AppendVarint(list_count);
  MEMLINK_TRY(WriteSection(last.view()));

  header_.flags = flags;
  header_.version = version;
  header_.origin = lineage.origin;
  header_.position = position;
  header_.created = time(nullptr);
  SealHeader(&header_, sizeof header_, kDumpMagic);
  MEMLINK_TRY(file_->Write(0, BytesOf(header_)));
  MEMLINK_TRY(file_->Sync());
  MEMLINK_TRY(file_->Close());

  // Between the two renames there is no dump.dat, and recovery takes the previous one.
  bool replaces = false;
  MEMLINK_TRY(HasFile(folder_, kDumpName, replaces));
  if (replaces) MEMLINK_TRY(folder_.Rename(kDumpName, kPreviousDumpName));
  if (Status status = folder_.Rename(kTemporaryDumpName, kDumpName); !status.ok()) {
    if (replaces) (void)folder_.Rename(kPreviousDumpName, kDumpName);
    return status;
  }
  temporary_exists_ = false;
  return folder_.SyncFolder();
}

}  // namespace memlink
