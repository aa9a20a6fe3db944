// Gathers every list as it was at one cut of the log.
#include "engine/store/snapshot.h"

#include <algorithm>
#include <shared_mutex>

#include "base/give_way.h"
#include "base/guarded.h"
#include "engine/store/cold_blocks.h"

namespace memlink {
namespace {

constexpr int kBlocksPerSlice = 32;
constexpr size_t kListsPerSlice = 64;

void EncodeBlock(uint64_t list_number, uint32_t ordinal, const Block& block, Buffer& section) {
  Block::ExportRoom room;
  EncodeDumpBlock(list_number, ordinal, block.Export(room), section);
}

}  // namespace

void Snapshot::Open(uint32_t cut, SectionSink& writer, SnapshotScope scope) {
  const LockGuard file_guard(file_mutex_);
  const LockGuard guard(mutex_);
  MEMLINK_CHECK(!active_ && open_lists_.empty() && full_sections_.empty());
  // The queue is memory beyond list_memory_max, so it is kept to a small part of that limit.
  const uint64_t limit = settings_.list_memory_max_bytes;
  backed_up_sections_ = limit == 0 ? kMaxBackedUpSections
                                   : std::clamp<size_t>(limit / 32 / kSectionBytes,
                                                        kMinBackedUpSections, kMaxBackedUpSections);
  writer_ = &writer;
  cut_ = cut;
  scope_ = scope;
  active_ = true;
  failure_ = {};
  list_count_ = 0;
  regions_ = scope.buckets != nullptr ? catalog_.hasher().RegionsOf(*scope.buckets) : HashRegions();
  cursor_ = 0;
  scanned_all_ = false;
  if (part_ != nullptr && scope.key.empty()) part_->Open(cut, regions_);
}

// The shared lock is enough here: readers look at nothing that a snapshot changes.
bool Snapshot::Step() {
  LockGuard guard(mutex_);
  if (!failure_.ok()) return false;
  OpenList* open = FirstOpen();
  Unread* unread = unread_.empty() ? nullptr : &unread_.front();
  guard.unlock();
  if (open != nullptr) {
    bool more = false;
    WithBlocks(*open, [&](Sequence& sequence) { more = sequence.SnapshotStep(kBlocksPerSlice); });
    if (!more) CloseFirst(*open);
  } else if (unread != nullptr) {
    SaveUnread(*unread);
  } else if (!scanned_all_) {
    std::vector<Catalog::Ref> entries;
    if (scope_.key.empty()) {
      cursor_ = catalog_.Scan(cursor_, kListsPerSlice, "", entries, regions_);
    } else if (Catalog::Ref entry = catalog_.Find(scope_.key)) {
      entries.push_back(std::move(entry));
    }
    scanned_all_ = cursor_ == 0;
    CountVisits(entries.size());
    std::erase_if(entries, [&](const Catalog::Ref& entry) { return !scope_.Has(entry->key()); });
    Catalog::PrefetchShortLists(entries);
    for (const Catalog::Ref& entry : entries) {
      CaptureScanned(entry);
      if (own_section_.size() >= kSectionBytes) WriteOwnSection();
    }
  } else if (part_ == nullptr || !part_->Step([&](const ItemRecord& record) {
               CountVisits(1);
               if (scope_.Has(record.key)) EncodeDumpItem(record, own_section_);
               if (own_section_.size() >= kSectionBytes) WriteOwnSection();
             })) {
    return false;
  }
  if (queued_ != 0) Flush();
  GiveWay();
  return true;
}

void Snapshot::SaveUnread(Unread& unread) {
  const ColdRecord& record = unread.pin.record();
  Status status;
  if (unread.item) {
    std::string value;
    status = cold_->Read(record, 0, value);
    ItemRecord item = *unread.item;
    item.key = unread.item_key;
    item.value = value;
    if (status.ok()) Save(item);
  } else {
    // Behind the list's own entry, which is in the writers' sections.
    status = ReadColdBlocks(*cold_, record, unread.next_part, [&](uint32_t ordinal, auto& columns) {
      Add([&](Buffer& section) { EncodeDumpBlock(unread.list_number, ordinal, columns, section); });
      return true;
    });
  }
  const LockGuard guard(mutex_);
  if (failure_.ok()) failure_ = std::move(status);
  if (++unread.next_part == record.parts) unread_.pop_front();
}

void Snapshot::CountVisits(size_t keys) const {
  if (scope_.keys_visited != nullptr) *scope_.keys_visited += keys;
}

void Snapshot::CaptureScanned(const Catalog::Ref& entry) {
  const std::shared_lock list_guard(entry->lock);
  // If it was removed after the cut, its remover has captured it.
  if (entry->removed || entry->cut == cut_) return;
  if (entry->is_cold || entry->list.sequence().tree() != nullptr) return CaptureNow(entry, cut_);
  EncodeList(*entry, own_section_);
  entry->cut = cut_;
}

Status Snapshot::WriteSection(const Buffer& section) {
  return Guarded([&, writer = writer_] { return writer->WriteSection(section.view()); });
}

void Snapshot::WriteOwnSection() {
  const LockGuard file_guard(file_mutex_);
  Status status = WriteSection(own_section_);
  own_section_.Clear();
  const LockGuard guard(mutex_);
  if (failure_.ok()) failure_ = std::move(status);
}

Status Snapshot::Close(uint64_t& list_count) {
  if (part_ != nullptr) part_->Close();
  LockGuard guard(mutex_);
  active_ = false;
  unread_.clear();
  while (OpenList* open = FirstOpen()) {
    guard.unlock();
    CloseFirst(*open);
    guard.lock();
  }
  guard.unlock();
  Flush();
  guard.lock();
  // Nothing adds to the last section any more.
  Buffer last = std::move(section_);
  spare_section_ = Buffer();
  MEMLINK_CHECK(open_lists_.empty() && full_sections_.empty());
  guard.unlock();
  const LockGuard file_guard(file_mutex_);
  guard.lock();
  Status status = failure_;
  guard.unlock();
  for (const Buffer* section : {&own_section_, &last}) {
    if (status.ok() && !section->empty()) status = WriteSection(*section);
  }
  own_section_ = Buffer();
  writer_ = nullptr;
  list_count = list_count_;
  return status;
}

Snapshot::OpenList* Snapshot::FirstOpen() {
  return open_lists_.empty() ? nullptr : &open_lists_.front();
}

void Snapshot::WithBlocks(OpenList& list, FunctionRef<void(Sequence&)> use) {
  const auto present_entry = [&] {
    const LockGuard guard(mutex_);
    return list.entry;
  };
  for (;;) {
    const Catalog::Ref entry = present_entry();
    const std::shared_lock list_guard(entry->lock);
    if (&*present_entry() == &*entry) return use(entry->list.sequence());
  }
}

void Snapshot::CloseFirst(OpenList& list) {
  WithBlocks(list, [&](Sequence& sequence) {
    sequence.EndSnapshot();
    const LockGuard guard(mutex_);
    MEMLINK_CHECK(FirstOpen() == &list);
    open_lists_.pop_front();
  });
}

void Snapshot::Follow(const Entry& from, const Catalog::Ref& to) noexcept {
  auto* open = static_cast<OpenList*>(to->list.sequence().snapshot_sink());
  if (open == nullptr) return;
  const LockGuard guard(mutex_);
  MEMLINK_CHECK(&*open->entry == &from);
  open->entry = to;
}

// A want of memory fails the dump, and never the write that came by.
void Snapshot::CaptureNow(const Catalog::Ref& entry, uint32_t cut) noexcept {
  entry->lock.AssertHeldOrShared();
  entry->cut = cut;
  Sequence& sequence = entry->list.sequence();
  OpenList* open = nullptr;
  {
    const LockGuard guard(mutex_);
    if (!active_ || cut != cut_ || !failure_.ok()) return;
    if (!scope_.Has(entry->key())) return;
    failure_ = Guarded([&] {
      mutex_.AssertHeld();
      const uint64_t number = EncodeList(*entry, SectionWithRoom());
      if (sequence.tree() != nullptr) open = &open_lists_.emplace_back(*this, entry, number);
      if (entry->is_cold) unread_.emplace_back(*cold_, entry->cold_state().record, number);
      return Status();
    });
  }
  if (open != nullptr) sequence.BeginSnapshot(open);
}

void Snapshot::OpenList::Save(uint32_t ordinal, const Block& block) noexcept {
  snapshot.Add([&](Buffer& section) { EncodeBlock(number, ordinal, block, section); });
  // A long command keeps the dumping thread from its list. So it writes out what it saves itself,
  // before the queue would hold up the writers of other lists.
  if (snapshot.queued_ >= snapshot.backed_up_sections_ / 4 && entry->lock.is_slow() &&
      IsGivingWay())
    snapshot.Flush();
}

void Snapshot::Save(const ItemRecord& record) noexcept {
  Add([&](Buffer& section) {
    if (scope_.Has(record.key)) EncodeDumpItem(record, section);
  });
}

void Snapshot::SaveCold(const ItemRecord& record, const ColdRecord& value) noexcept {
  Add([&](Buffer& /*section*/) {
    mutex_.AssertHeld();
    if (scope_.Has(record.key)) unread_.emplace_back(*cold_, value, record);
  });
}

void Snapshot::Add(FunctionRef<void(Buffer&)> encode) noexcept {
  {
    const LockGuard guard(mutex_);
    if (!active_ || !failure_.ok()) return;
    failure_ = Guarded([&] {
      mutex_.AssertHeld();
      encode(SectionWithRoom());
      return Status();
    });
  }
  if (queued_.load(std::memory_order_relaxed) >= 2 * backed_up_sections_) Flush();
}

uint64_t Snapshot::EncodeList(const Entry& entry, Buffer& section) {
  const Sequence& sequence = entry.list.sequence();
  const uint64_t number = list_count_++;
  const QueueState* queue = entry.queue_state();
  EncodeDumpList({number, entry.key(), sequence.schema().options(), entry.expires,
                  entry.is_cold ? entry.cold_state().record_blocks : sequence.block_count(),
                  queue != nullptr ? queue->last_write_ms : 0},
                 section);
  if (sequence.tree() == nullptr && sequence.block_count() != 0)
    EncodeBlock(number, 0, sequence.block(0), section);
  return number;
}

Buffer& Snapshot::SectionWithRoom() {
  if (section_.size() > kSectionBytes - size_t{2} * Block::kMaxBytes - kMaxValueBytes) {
    full_sections_.push_back(std::move(section_));
    section_ = std::move(spare_section_);
    queued_ = full_sections_.size();
  }
  section_.Room(kSectionBytes - section_.size());
  return section_;
}

void Snapshot::Flush() noexcept {
  const LockGuard file_guard(file_mutex_);
  LockGuard guard(mutex_);
  // Only those queued so far, so that other writers cannot keep this one here.
  for (size_t left = full_sections_.size(); left != 0; --left) {
    Buffer section = std::move(full_sections_.front());
    full_sections_.pop_front();
    queued_ = full_sections_.size();
    if (!failure_.ok()) continue;
    guard.unlock();
    Status status = WriteSection(section);
    guard.lock();
    if (!status.ok()) failure_ = std::move(status);
    section.Clear();
    spare_section_ = std::move(section);
  }
}

}  // namespace memlink
