// Gathers every list into a dump.
#include "engine/snapshot.h"

#include <shared_mutex>

#include "common/guarded.h"
#include "common/prefetch.h"

namespace memlink {
namespace {

constexpr int kBlocksPerSlice = 32;
constexpr size_t kListsPerSlice = 64;

// So that the copy, which is made under the snapshot's lock, does not wait for memory.
void PrefetchShort(const Sequence& sequence) {
  if (sequence.tree() == nullptr && sequence.block_count() != 0) Prefetch(&sequence.block(0), 192);
}

}  // namespace

void Snapshot::Open(uint32_t cut, DumpWriter& writer) {
  const std::scoped_lock guard(file_mutex_, mutex_);
  writer_ = &writer;
  cut_ = cut;
  active_ = true;
  failure_ = {};
  list_count_ = cursor_ = 0;
  scanned_all_ = false;
}

// The shared lock is enough here: readers look at nothing that a snapshot changes.
bool Snapshot::Step() {
  std::unique_lock guard(mutex_);
  if (!failure_.ok()) return false;
  OpenList* open = FirstOpen();
  guard.unlock();
  if (open != nullptr) {
    std::shared_lock list_guard(open->entry->lock);
    const bool more = open->entry->list.sequence().SnapshotStep(kBlocksPerSlice);
    list_guard.unlock();
    if (!more) CloseFirst(*open);
  } else if (!scanned_all_) {
    std::vector<Catalog::Ref> entries;
    cursor_ = catalog_.Scan(cursor_, kListsPerSlice, "", entries);
    scanned_all_ = cursor_ == 0;
    for (const Catalog::Ref& entry : entries) {
      const std::shared_lock list_guard(entry->lock);
      PrefetchShort(entry->list.sequence());
    }
    for (const Catalog::Ref& entry : entries) {
      const std::shared_lock list_guard(entry->lock);
      // If it was removed after the cut, its remover has captured it.
      if (!entry->removed) Capture(entry, cut_);
    }
  } else {
    return false;
  }
  Flush();
  return true;
}

Status Snapshot::Close(uint64_t& list_count) {
  std::unique_lock guard(mutex_);
  active_ = false;
  while (OpenList* open = FirstOpen()) {
    guard.unlock();
    CloseFirst(*open);
    guard.lock();
  }
  guard.unlock();
  Flush();
  const std::scoped_lock both(file_mutex_, mutex_);
  if (failure_.ok() && !section_.empty()) {
    failure_ = Guarded([&] { return writer_->WriteSection(section_.view()); });
  }
  section_.Clear(0);
  writer_ = nullptr;
  list_count = list_count_;
  return failure_;
}

Snapshot::OpenList* Snapshot::FirstOpen() {
  return open_lists_.empty() ? nullptr : &open_lists_.front();
}

void Snapshot::CloseFirst(OpenList& list) {
  const Catalog::Ref entry = list.entry;
  const std::shared_lock list_guard(entry->lock);
  entry->list.sequence().EndSnapshot();
  const std::lock_guard guard(mutex_);
  open_lists_.pop_front();
}

// A want of memory fails the dump, and never the write that came by.
void Snapshot::CaptureNow(const Catalog::Ref& entry, uint32_t cut) noexcept {
  entry->cut = cut;
  Sequence& sequence = entry->list.sequence();
  OpenList* open = nullptr;
  {
    const std::lock_guard guard(mutex_);
    if (!active_ || cut != cut_ || !failure_.ok()) return;
    failure_ = Guarded([&] {
      const uint64_t number = list_count_++;
      EncodeDumpList({number, entry->key(), sequence.schema().options(), entry->expires,
                      sequence.block_count()},
                     SectionWithRoom());
      if (sequence.tree() != nullptr) {
        open = &open_lists_.emplace_back(*this, entry, number);
      } else if (sequence.block_count() != 0) {
        Encode(number, 0, sequence.block(0));
      }
      return Status();
    });
  }
  if (open != nullptr) sequence.BeginSnapshot(open);
}

void Snapshot::OpenList::Save(uint32_t ordinal, const Block& block) noexcept {
  {
    const std::lock_guard guard(snapshot.mutex_);
    if (!snapshot.active_ || !snapshot.failure_.ok()) return;
    snapshot.failure_ = Guarded([&] {
      snapshot.Encode(number, ordinal, block);
      return Status();
    });
  }
  if (snapshot.queued_.load(std::memory_order_relaxed) >= kMaxSections) snapshot.Flush();
}

void Snapshot::Encode(uint64_t list_number, uint32_t ordinal, const Block& block) {
  Block::SizeColumn sizes;
  EncodeDumpBlock(list_number, ordinal, block.Export(sizes), SectionWithRoom());
}

Buffer& Snapshot::SectionWithRoom() {
  if (section_.size() > kSectionBytes - size_t{2} * Block::kMaxBytes) {
    full_sections_.push_back(std::move(section_));
    queued_ = full_sections_.size();
  }
  section_.Room(kSectionBytes - section_.size());
  return section_;
}

void Snapshot::Flush() noexcept {
  const std::lock_guard file_guard(file_mutex_);
  std::unique_lock guard(mutex_);
  // Only those queued so far, so that other writers cannot keep this one here.
  for (size_t left = full_sections_.size(); left != 0; --left) {
    const Buffer section = std::move(full_sections_.front());
    full_sections_.pop_front();
    queued_ = full_sections_.size();
    if (!failure_.ok()) continue;
    guard.unlock();
    Status status = Guarded([&] { return writer_->WriteSection(section.view()); });
    guard.lock();
    if (!status.ok()) failure_ = std::move(status);
  }
}

}  // namespace memlink
