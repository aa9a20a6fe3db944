// Gathers every list, for a dump, a digest or a move, as it was at one cut of the log, while writes
// go on.
//
// A writer captures its list before it changes it, and the dumping thread captures all the others.
// Capturing a short list saves it whole. A long one stays open: it saves each block before the
// block first changes, and the dumping thread saves the rest. Of a cold list or item only the
// record is kept, which the dumping thread reads later without loading it.
//
// Invariants:
// - One snapshot is open at a time. It is opened before its cut is made.
// - A list is captured once, under its own lock, and before its first change after the cut.
//   `Entry::cut` says that this has happened, or that the list was made after the cut.
// - A snapshot that fails never fails a write. The failure is kept for Close.
// - Close returns only when no list is open any more, and nothing is queued.
#pragma once

#include <atomic>
#include <deque>
#include <list>

#include "base/mutex.h"
#include "engine/base/settings.h"
#include "engine/persist/dump_writer.h"
#include "engine/store/catalog.h"
#include "wire/bucket.h"

namespace memlink {

// What a snapshot holds beside lists. Its methods are as those of Snapshot.
class SnapshotPart {
 public:
  // It need not save what is outside `regions`.
  virtual void Open(uint32_t cut, HashRegions regions) = 0;
  virtual bool Step(FunctionRef<void(const ItemRecord&)> save) = 0;
  virtual void Close() noexcept = 0;

 protected:
  ~SnapshotPart() = default;
};

// What a snapshot takes: everything, one list, or the lists and items of some buckets.
struct SnapshotScope {
  std::string_view key = {};  // NOLINT(*-member-init)
  const BucketSet* buckets = nullptr;
  // If given, counts the keys that Step looks at, in the scope or not.
  std::atomic<uint64_t>* keys_visited = nullptr;

  // A flush has no key, and is in any bucket.
  bool Has(std::string_view other) const {
    if (!key.empty()) return other == key;
    return buckets == nullptr || other.empty() || (*buckets)[BucketOf(other)];
  }
};

// Open, Step and Close are for one thread at a time; the others are for any.
class Snapshot {
 public:
  Snapshot(const Settings& settings, Catalog& catalog, ColdStore* cold)
      : settings_(settings), catalog_(catalog), cold_(cold) {}

  void Include(SnapshotPart& part) { part_ = &part; }

  // Must come before that cut is made. `writer` and what `scope` refers to must last until Close.
  void Open(uint32_t cut, SectionSink& writer, SnapshotScope scope = {});
  // Does a slice of the work, and returns whether any is left. Throws std::bad_alloc.
  bool Step();
  // Fails if anything could not be saved. Unless Step has returned false, the dump is incomplete.
  Status Close(uint64_t& list_count);

  // To be called under the entry's lock before each change, with the cuts seen so far.
  void Capture(const Catalog::Ref& entry, uint32_t cut) noexcept {
    if (entry->cut != cut) CaptureNow(entry, cut);
  }
  // For a captured list whose blocks have gone to another entry. The caller holds both locks.
  void Follow(const Entry& from, const Catalog::Ref& to) noexcept;
  // For the part, before it changes what the snapshot still needs.
  void Save(const ItemRecord& record) noexcept;
  // The same for an item whose value is in the cold store.
  void SaveCold(const ItemRecord& record, const ColdRecord& value) noexcept;
  // Whether saved blocks are piling up, so that a writer should Flush before it adds to them.
  bool backed_up() const { return queued_.load(std::memory_order_relaxed) >= backed_up_sections_; }
  // Writes out the full sections. Waits for the disk.
  void Flush() noexcept;

 private:
  static constexpr size_t kSectionBytes = 256 << 10;
  static constexpr size_t kMinBackedUpSections = 4;
  static constexpr size_t kMaxBackedUpSections = 24;

  struct OpenList final : BlockSink {
    OpenList(Snapshot& snapshot, Catalog::Ref entry, uint64_t number)
        : snapshot(snapshot), entry(std::move(entry)), number(number) {}
    void Save(uint32_t ordinal, const Block& block) noexcept override;

    Snapshot& snapshot;
    Catalog::Ref entry;  // Changes under `mutex_` and the entry's own lock.
    uint64_t number;
  };

  // What is still to be read from the cold store: a list's blocks, or an item's value.
  struct Unread {
    Unread(ColdStore& store, const ColdRecord& record, uint64_t list_number)
        : pin(store, record), list_number(list_number) {}
    Unread(ColdStore& store, const ColdRecord& value, const ItemRecord& item)
        : pin(store, value), item_key(item.key), item(item) {}

    const ColdStore::Pin pin;
    uint32_t next_part = 0;
    const uint64_t list_number = 0;
    const std::string item_key;
    const std::optional<ItemRecord> item;  // Its views are not valid.
  };

  // Saves the next part of the first one.
  void SaveUnread(Unread& unread);
  void CaptureNow(const Catalog::Ref& entry, uint32_t cut) noexcept;
  void CaptureScanned(const Catalog::Ref& entry);
  // Gives the list its number, which it returns. A short list's block goes with it.
  uint64_t EncodeList(const Entry& entry, Buffer& section);
  Status WriteSection(const Buffer& section) REQUIRES(file_mutex_);
  void WriteOwnSection();
  void CountVisits(size_t keys) const;
  // For writers.
  void Add(FunctionRef<void(Buffer& section)> encode) noexcept;
  Buffer& SectionWithRoom() REQUIRES(mutex_);
  // Returns null if none is open.
  OpenList* FirstOpen() REQUIRES(mutex_);

  // Calls `use` with the list's blocks, under their lock.
  void WithBlocks(OpenList& list, FunctionRef<void(Sequence&)> use);
  void CloseFirst(OpenList& list);

  const Settings& settings_;
  Catalog& catalog_;
  ColdStore* const cold_;
  // At twice this many, whoever saves a block also writes, even under a list's lock.
  std::atomic<size_t> backed_up_sections_ = kMaxBackedUpSections;
  SnapshotPart* part_ = nullptr;
  HashRegions regions_;
  uint64_t cursor_ = 0;
  bool scanned_all_ = false;
  // The short lists that the dumping thread captures go here, so that it leaves `mutex_` to
  // writers.
  Buffer own_section_;
  std::atomic<uint64_t> list_count_ = 0;

  Mutex file_mutex_;  // Taken before `mutex_`. Keeps sections in order.
  SectionSink* writer_ GUARDED_BY(file_mutex_) = nullptr;

  // Taken after an entry's lock.
  RwLock mutex_;
  bool active_ GUARDED_BY(mutex_) = false;
  // These two change under `mutex_`, on the dumping thread, which so reads them without it.
  uint32_t cut_ = 0;
  SnapshotScope scope_;
  Status failure_ GUARDED_BY(mutex_);
  std::list<OpenList> open_lists_ GUARDED_BY(mutex_);
  std::list<Unread> unread_ GUARDED_BY(mutex_);
  Buffer section_ GUARDED_BY(mutex_);
  Buffer spare_section_ GUARDED_BY(mutex_);
  std::deque<Buffer> full_sections_ GUARDED_BY(mutex_);
  std::atomic<size_t> queued_ = 0;  // Their number, for reading without the lock.
};

}  // namespace memlink
