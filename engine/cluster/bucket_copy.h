// Turns a snapshot into the log records that would make its lists and items.
#pragma once

#include <deque>
#include <map>
#include <unordered_map>

#include "engine/cache/lifetime_clock.h"
#include "engine/persist/dump_reader.h"
#include "include/memlink/service.h"

namespace memlink {

// A snapshot gives blocks in any order and cannot wait for a reader, so the records go to a file
// without a name. Only their order is kept in memory. Not thread-safe.
class BucketCopy final : public SectionSink, private DumpVisitor {
 public:
  // Each shard has a LifetimeClock of its own, so the records hold Unix times.
  explicit BucketCopy(const LifetimeClock& clock) : clock_(clock) {}

  Status Open(FileSystem& folder);
  Status WriteSection(std::string_view section) override;

  // After the last section. Appends about `bytes` of the records, each as a string.
  Status Read(size_t bytes, Buffer& out);
  bool is_read() const { return order_.empty(); }

  uint64_t lists() const { return lists_; }
  uint64_t items() const { return items_; }

 private:
  struct Extent {
    uint64_t offset;
    uint64_t size;
  };
  struct Unfinished {
    std::string key;
    ListOptions options;
    uint64_t block_count;
    uint64_t last_write_ms;
    uint32_t next_ordinal = 0;
    // By ordinal.
    std::map<uint32_t, Extent> early = {};  // NOLINT(*-member-init)
  };

  bool OnList(const DumpList& list) override;
  bool OnBlock(uint64_t list_number, uint32_t ordinal, const Columns& columns) override;
  void OnItem(const ItemRecord& record) override;
  bool OnEnd() override { return true; }

  template <typename Write>
  Extent Put(const Write& write);
  void Schedule(Extent extent);

  const LifetimeClock& clock_;
  std::unique_ptr<File> file_;
  uint64_t file_bytes_ = 0;
  Buffer unwritten_;
  Buffer record_;
  Buffer rows_;
  std::vector<Element> elements_;
  std::deque<Extent> order_;
  std::unordered_map<uint64_t, Unfinished> unfinished_;
  bool awaits_flush_ = false;
  uint64_t lists_ = 0;
  uint64_t items_ = 0;
};

}  // namespace memlink
