// A list's elements as a record of the cold store.
#include "engine/store/cold_blocks.h"

#include "base/guarded.h"
#include "engine/persist/dump_reader.h"
#include "engine/persist/dump_writer.h"

namespace memlink {
namespace {

// A long list goes in parts, so that neither side needs a copy of all of it.
constexpr size_t kColdPartBytes = 64 << 10;

class BlockVisitor final : public DumpVisitor {
 public:
  explicit BlockVisitor(FunctionRef<bool(uint32_t, const Columns&)> visit) : visit_(visit) {}

  bool OnList(const DumpList& /*list*/) override { return false; }
  bool OnBlock(uint64_t /*list_number*/, uint32_t ordinal, const Columns& columns) override {
    return visit_(ordinal, columns);
  }
  void OnItem(const ItemRecord& /*record*/) override {}
  bool OnEnd() override { return false; }

 private:
  FunctionRef<bool(uint32_t, const Columns&)> visit_;
};

}  // namespace

Status WriteColdBlocks(ColdStore& store, const Sequence& sequence, ColdRecord& record) noexcept {
  Status status = Guarded([&] {
    Buffer part;
    BlockId id = sequence.End(/*last=*/false).block;
    for (uint32_t ordinal = 0; ordinal < sequence.block_count(); ++ordinal) {
      if (ordinal != 0) id = sequence.tree()->Neighbour(id, /*after=*/true);
      Block::ExportRoom room;
      EncodeDumpBlock(/*list_number=*/0, ordinal, sequence.block(id).Export(room), part);
      if (part.size() < kColdPartBytes && ordinal + 1 < sequence.block_count()) continue;
      MEMLINK_TRY(store.Append(record, part.view()));
      part.Clear();
      GiveWay();
    }
    return Status();
  });
  if (!status.ok()) store.Remove(record);
  return status;
}

Status ReadColdBlocks(ColdStore& store, const ColdRecord& record, uint32_t part,
                      FunctionRef<bool(uint32_t, const Columns&)> visit) {
  std::string bytes;
  MEMLINK_TRY(store.Read(record, part, bytes));
  BlockVisitor visitor(visit);
  return !bytes.empty() && VisitSection(bytes, visitor)
             ? Status()
             : store.ReadFailure("the blocks of a list make no sense");
}

}  // namespace memlink
