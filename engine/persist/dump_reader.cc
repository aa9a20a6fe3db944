// Reads a dump.
#include "engine/persist/dump_reader.h"

#include <fmt/format.h>

#include "engine/persist/frame.h"
#include "engine/persist/mutation_codec.h"
#include "wire/list_options.h"

namespace memlink {
namespace {

class EntryParser {
 public:
  EntryParser(DumpVisitor& visitor, Lineage& lineage) : visitor_(visitor), lineage_(lineage) {}

  bool ended() const { return ended_; }

  bool ParseSection(std::string_view section) {
    ByteReader in(section);
    while (!in.empty()) {
      if (ended_ || !ParseEntry(in)) return false;
    }
    return true;
  }

 private:
  bool ParseEntry(ByteReader& in) {
    switch (in.Fixed<DumpEntry>()) {
      case DumpEntry::kList:
        return ParseList(in);
      case DumpEntry::kBlock:
        return ParseBlock(in, /*size_bytes=*/1);
      case DumpEntry::kLongBlock:
        return ParseBlock(in, /*size_bytes=*/2);
      case DumpEntry::kItem: {
        const ItemRecord record = DecodeItemRecord(in);
        if (record.kind != ItemRecord::Kind::kPut && record.kind != ItemRecord::Kind::kFlush)
          in.Fail();
        if (in.ok()) visitor_.OnItem(record);
        return in.ok();
      }
      case DumpEntry::kEndedHistory: {
        const auto history = in.Fixed<uint64_t>();
        lineage_.ended.push_back({history, in.Varint()});
        return in.ok() && lineage_.ended.size() <= Lineage::kMaxEnded;
      }
      case DumpEntry::kEnd:
        ended_ = true;
        return in.Varint() == list_count_ && in.ok() && visitor_.OnEnd();
    }
    return false;
  }

  bool ParseList(ByteReader& in) {
    DumpList list;
    list.number = in.Varint();
    list.key = DecodeKey(in);
    list.options = DecodeListOptions(in);
    const uint64_t expires = in.Varint();
    list.expires = static_cast<uint32_t>(expires);
    list.block_count = in.Varint();
    if (list.options.queue) list.last_write_ms = in.Varint(INT64_MAX);
    ++list_count_;
    return in.ok() && expires <= UINT32_MAX && visitor_.OnList(list);
  }

  bool ParseBlock(ByteReader& in, int size_bytes) {
    const uint64_t list_number = in.Varint();
    const uint64_t ordinal = in.Varint();
    const uint64_t count = in.Varint();
    Columns columns;
    columns.count = static_cast<int>(count);
    columns.width = in.Fixed<uint8_t>();
    columns.masks = in.String();
    columns.size_bytes = size_bytes;
    columns.sizes = in.Bytes(columns.width == 0 ? count * size_bytes : 0);
    columns.values = in.String();
    return in.ok() && ordinal <= UINT32_MAX && count <= columns.masks.size() &&
           visitor_.OnBlock(list_number, static_cast<uint32_t>(ordinal), columns);
  }

  DumpVisitor& visitor_;
  Lineage& lineage_;
  uint64_t list_count_ = 0;
  bool ended_ = false;
};

Status Open(FileSystem& folder, const std::string& name, std::unique_ptr<File>& file,
            DumpHeader& header) {
  MEMLINK_TRY(folder.Open(name, FileSystem::Mode::kRead, file));
  return ReadHeader(*file, folder.PathOf(name), kDumpMagic, &header, sizeof header);
}

}  // namespace

bool VisitSection(std::string_view section, DumpVisitor& visitor) {
  Lineage unused;
  return EntryParser(visitor, unused).ParseSection(section);
}

Status ReadDumpHeader(FileSystem& folder, const std::string& name, DumpHeader& header) {
  std::unique_ptr<File> file;
  return Open(folder, name, file, header);
}

Status ReadDump(FileSystem& folder, const std::string& name, DumpVisitor& visitor,
                Progress progress, DumpHeader& header, Lineage& lineage) {
  const std::string path = folder.PathOf(name);
  std::unique_ptr<File> file;
  MEMLINK_TRY(Open(folder, name, file, header));
  uint64_t size = 0;
  MEMLINK_TRY(file->Size(size));
  if (size != header.file_bytes) {
    return Damage(
        path, std::min(size, header.file_bytes),
        fmt::format("the dump has {} bytes, but was written with {}", size, header.file_bytes));
  }
  lineage = {header.origin, header.position.history, {}};
  EntryParser parser(visitor, lineage);
  for (FrameReader reader(*file, header.salt, sizeof header, 0); reader.offset() < size;) {
    const uint64_t offset = reader.offset();
    std::string_view section;
    MEMLINK_TRY(reader.Next(section));
    if (section.empty()) return Damage(path, offset, "a section fails its checksum");
    if (!parser.ParseSection(section)) return Damage(path, offset, "a section makes no sense");
    progress(path, reader.offset(), size);
  }
  return parser.ended() ? Status() : Damage(path, size, "the closing mark is missing");
}

}  // namespace memlink
