// Writes a dump, and puts it in place so that a crash at any step leaves a usable one.
#pragma once

#include <memory>

#include "engine/persist/dump_format.h"

namespace memlink {

// These add an entry to a section.
void EncodeDumpList(const DumpList& list, Buffer& section);
void EncodeDumpBlock(uint64_t list_number, uint32_t ordinal, const Columns& columns,
                     Buffer& section);
void EncodeDumpItem(const ItemRecord& record, Buffer& section);

// Not thread-safe. If it is destroyed unfinished, the temporary file goes.
class DumpWriter final : public SectionSink {
 public:
  explicit DumpWriter(FileSystem& folder) : folder_(folder) {}
  DumpWriter(const DumpWriter&) = delete;
  DumpWriter& operator=(const DumpWriter&) = delete;
  ~DumpWriter();

  Status Open();
  Status WriteSection(std::string_view section) override;
  // On success the dump is durable as dump.dat, and the one before it is dump.dat.prev.
  Status Finish(uint64_t version, const Position& position, const Lineage& lineage,
                uint64_t list_count, uint32_t flags = kWrittenAsMaster);

  const DumpHeader& header() const { return header_; }

 private:
  FileSystem& folder_;
  std::unique_ptr<File> file_;
  DumpHeader header_{};
  uint64_t sections_ = 0;
  bool temporary_exists_ = false;
};

}  // namespace memlink
