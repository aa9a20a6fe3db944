// A multimap from fingerprints to small numbers.
#include "engine/list/fingerprint_table.h"

#include <algorithm>
#include <cstring>
#include <utility>

#include "base/check.h"
#include "base/give_way.h"
#include "base/prefetch.h"

namespace memlink {
namespace {

constexpr uint32_t kSplitSize = 1600;
constexpr uint32_t kMaxDepth = 24;
constexpr int kMinEntryBytes = 4;

}  // namespace

// Two stores that overlap or meet.
inline void FingerprintTable::Segment::Store(uint32_t slot, uint64_t entry) const {
  char* const start = At(slot);
  char* const end = start + entry_bytes;
  StoreAs(start, static_cast<uint32_t>(entry >> unused_bits));
  StoreAs(end - sizeof(uint32_t), static_cast<uint32_t>(entry >> 32));
}

inline uint32_t FingerprintTable::Segment::Seek(uint64_t key) const {
  uint32_t slot = HomeOf(key);
  while (Load(slot) < key) ++slot;
  return slot;
}

inline uint32_t FingerprintTable::Segment::CountFrom(uint32_t slot, uint64_t key) const {
  // No id is all ones, so an empty slot is not below this either.
  const uint64_t beyond = key | (below_key() & empty_entry());
  uint32_t count = 0;
  while (Load(slot + count) < beyond) ++count;
  return count;
}

inline uint32_t FingerprintTable::Segment::SlotOf(uint32_t fingerprint, uint32_t id) const {
  const uint64_t key = KeyFor(fingerprint);
  const uint64_t entry = EntryFor(key, id);
  uint32_t slot = HomeOf(key);
  for (; Load(slot) != entry; ++slot) MEMLINK_CHECK(Load(slot) != empty_entry());
  return slot;
}

bool FingerprintTable::Segment::Fill(const Segment old, uint32_t from, uint32_t to) const {
  const Segment self = *this;  // Or each store would make the compiler read the members again.
  uint32_t next = 0;
  for (uint32_t slot = from; slot < to; ++slot) {
    const uint64_t entry = old.Load(slot);
    if (entry == old.empty_entry()) continue;
    const uint64_t key = old.KeyOf(entry) << (self.depth - old.depth);
    next = std::max(next, self.HomeOf(key));
    if (next >= self.capacity - 2) return false;
    self.Store(next++, self.EntryFor(key, old.IdOf(entry)));
  }
  return true;
}

FingerprintTable::FingerprintTable(std::pmr::memory_resource* memory)
    : memory_(memory), segments_(1, memory), directory_(1, 0, memory) {
  Rebuild(segments_[0]);
}

FingerprintTable::~FingerprintTable() {
  for (const Segment& segment : segments_) {
    Free(segment);
    GiveWay();
  }
}

FingerprintTable::Ids FingerprintTable::Find(uint32_t fingerprint) const {
  const Segment& segment = segments_[SegmentOf(fingerprint)];
  const uint64_t key = segment.KeyFor(fingerprint);
  const uint32_t first = segment.Seek(key);
  return {segment, first, segment.CountFrom(first, key)};
}

void FingerprintTable::Prefetch(uint32_t fingerprint) const {
  const Segment& segment = segments_[SegmentOf(fingerprint)];
  // An entry lies a few slots past its home, and a change shifts some more.
  memlink::Prefetch(segment.At(segment.HomeOf(segment.KeyFor(fingerprint))),
                    12 * size_t{segment.entry_bytes});
}

uint32_t FingerprintTable::Insert(uint32_t fingerprint, uint32_t id) {
  highest_id_ = std::max(highest_id_, id);
  for (;;) {
    Segment& segment = segments_[SegmentOf(fingerprint)];
    const uint64_t key = segment.KeyFor(fingerprint);
    const uint32_t place = segment.Seek(key);
    const uint32_t others = segment.CountFrom(place, key);
    uint32_t gap = place + others;
    while (segment.Load(gap) != segment.empty_entry()) ++gap;
    if (segment.size < segment.homes - segment.homes / 8 && gap != segment.capacity - 1 &&
        segment.CanHold(id)) {
      std::memmove(segment.At(place + 1), segment.At(place), segment.At(gap) - segment.At(place));
      segment.Store(place, segment.EntryFor(key, id));
      ++segment.size;
      return others + 1;
    }
    if (segment.size >= kSplitSize && segment.depth < kMaxDepth) {
      Split(fingerprint);
    } else {
      Rebuild(segment);
    }
  }
}

void FingerprintTable::Replace(uint32_t fingerprint, uint32_t id, uint32_t new_id) {
  highest_id_ = std::max(highest_id_, new_id);
  Segment& segment = segments_[SegmentOf(fingerprint)];
  if (!segment.CanHold(new_id)) Rebuild(segment);
  segment.Store(segment.SlotOf(fingerprint, id),
                segment.EntryFor(segment.KeyFor(fingerprint), new_id));
}

void FingerprintTable::Erase(uint32_t fingerprint, uint32_t id) {
  Segment& segment = segments_[SegmentOf(fingerprint)];
  const uint32_t gap = segment.SlotOf(fingerprint, id);
  // The entries that lie past their homes move up.
  uint32_t end = gap + 1;
  while (segment.Load(end) != segment.empty_entry() &&
         segment.HomeOf(segment.KeyOf(segment.Load(end))) < end) {
    ++end;
  }
  std::memmove(segment.At(gap), segment.At(gap + 1), segment.At(end) - segment.At(gap + 1));
  segment.Store(end - 1, segment.empty_entry());
  if (--segment.size < segment.homes / 2 && segment.homes > 64) Rebuild(segment);
}

bool FingerprintTable::AnyChunk(ChunkTest test) const {
  return test(segments_.data(), segments_.capacity() * sizeof(Segment)) ||
         test(directory_.data(), directory_.capacity() * sizeof(uint32_t)) ||
         std::any_of(segments_.begin(), segments_.end(),
                     [&](const Segment& segment) { return test(segment.slots, segment.bytes()); });
}

FingerprintTable::Segment FingerprintTable::Build(const Segment& old, uint32_t from, uint32_t to,
                                                  uint32_t size, int depth) {
  Segment segment;
  segment.size = size;
  segment.depth = depth;
  segment.unused_bits = 64 - 8 * kMinEntryBytes;
  while (!segment.CanHold(highest_id_)) segment.unused_bits -= 8;
  segment.entry_bytes = (64 - segment.unused_bits) / 8;
  // Three quarters full at first, seven eighths before the next rebuild.
  const uint32_t wanted_homes = segment.size + segment.size / 3 + 8;
  for (uint32_t overflow = 16;; overflow *= 2) {
    segment.capacity = wanted_homes + overflow;
    segment.capacity += (Pool::RoundUp(segment.bytes()) - segment.bytes()) / segment.entry_bytes;
    segment.homes = segment.capacity - overflow;
    segment.slots = static_cast<char*>(memory_->allocate(segment.bytes(), 8));
    std::memset(segment.slots, 0xff, segment.bytes());
    if (segment.Fill(old, from, to)) return segment;
    Free(segment);
  }
}

void FingerprintTable::Free(const Segment& segment) {
  if (segment.slots != nullptr) memory_->deallocate(segment.slots, segment.bytes(), 8);
}

void FingerprintTable::Rebuild(Segment& segment) {
  Free(std::exchange(segment, Build(segment, 0, segment.capacity, segment.size, segment.depth)));
}

void FingerprintTable::Split(uint32_t fingerprint) {
  const uint32_t index = SegmentOf(fingerprint);
  const Segment old = segments_[index];
  if (old.depth == depth_) {
    directory_.resize(2 * directory_.size());
    for (size_t i = directory_.size() - 1; i > 0; --i) directory_[i] = directory_[i / 2];
    ++depth_;
  }
  const uint32_t middle = old.Seek(uint64_t{1} << 63);
  uint32_t lower = 0;
  for (uint32_t slot = 0; slot < middle; ++slot)
    lower += old.Load(slot) != old.empty_entry() ? 1 : 0;
  segments_.emplace_back();
  segments_.back() = Build(old, middle, old.capacity, old.size - lower, old.depth + 1);
  segments_[index] = Build(old, 0, middle, lower, old.depth + 1);
  Free(old);

  const size_t shared = size_t{1} << (depth_ - old.depth);
  const size_t first = fingerprint >> (32 - depth_) & ~(shared - 1);
  std::fill_n(directory_.data() + first + shared / 2, shared / 2, segments_.size() - 1);
}

}  // namespace memlink
