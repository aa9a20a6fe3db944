// A multimap from fingerprints to small numbers, usually at five bytes an entry.
#pragma once

#include <cstdint>
#include <memory_resource>
#include <vector>

#include "base/bytes.h"
#include "engine/list/pool.h"

namespace memlink {

// The top bits of a fingerprint pick a segment, and segments grow and split one by one, so no
// insert moves more than 16 KiB. A segment is an array in fingerprint order with gaps, where each
// entry lies at or soon after the slot that its fingerprint suggests.
//
// An entry leaves out the bits that picked its segment, and its id gets the rest of its bytes:
//
//   | fingerprint without its top `depth` bits | id |      all ones in an empty slot
//
// A longer list has larger ids but also deeper segments, so four bytes usually stay enough. A
// segment gets wider entries when it meets an id that needs more.
//
// Keep the entries of one fingerprint few. Not thread-safe. After std::bad_alloc, only destroy it.
class FingerprintTable {
  struct Segment;

 public:
  // Only so many of a fingerprint's top bits count. The others must be 0.
  static constexpr int kFingerprintBits = 29;

  // The ids of one fingerprint, valid until the table next changes.
  class Ids {
   public:
    uint32_t size() const { return size_; }
    bool empty() const { return size_ == 0; }
    uint32_t operator[](uint32_t index) const {
      return segment_->IdOf(segment_->Load(first_ + index));
    }

   private:
    friend class FingerprintTable;
    Ids(const Segment& segment, uint32_t first, uint32_t size)
        : segment_(&segment), first_(first), size_(size) {}

    const Segment* segment_;
    uint32_t first_;
    uint32_t size_;
  };

  explicit FingerprintTable(std::pmr::memory_resource* memory);
  FingerprintTable(const FingerprintTable&) = delete;
  FingerprintTable& operator=(const FingerprintTable&) = delete;
  ~FingerprintTable();

  Ids Find(uint32_t fingerprint) const;
  void Prefetch(uint32_t fingerprint) const;
  // Returns how many entries the fingerprint now has.
  uint32_t Insert(uint32_t fingerprint, uint32_t id);
  // These two act on an entry that must be there.
  void Replace(uint32_t fingerprint, uint32_t id, uint32_t new_id);
  void Erase(uint32_t fingerprint, uint32_t id);
  // Whether `test` holds for any of its allocations.
  bool AnyChunk(ChunkTest test) const;

 private:
  // In a variable, an entry lies in the top bits of a word. Its *key* is that word without the id.
  struct Segment {
    char* slots = nullptr;  // The last is always empty, and has padding to make it a word.
    uint32_t capacity = 0;
    uint32_t homes = 0;  // How many slots fingerprints map to. The rest take the overflow.
    uint32_t size = 0;
    uint8_t depth = 0;  // How many top bits its fingerprints share.
    uint8_t entry_bytes = 0;
    uint8_t unused_bits = 0;  // Of a word.

    size_t bytes() const { return (capacity - 1) * size_t{entry_bytes} + sizeof(uint64_t); }
    char* At(uint32_t slot) const { return slots + slot * size_t{entry_bytes}; }
    uint64_t Load(uint32_t slot) const { return LoadAs<uint64_t>(At(slot)) << unused_bits; }
    void Store(uint32_t slot, uint64_t entry) const;
    uint64_t empty_entry() const { return UINT64_MAX << unused_bits; }
    uint64_t below_key() const { return UINT64_MAX >> (kFingerprintBits - depth); }
    uint64_t KeyFor(uint32_t fingerprint) const { return uint64_t{fingerprint << depth} << 32; }
    uint64_t EntryFor(uint64_t key, uint32_t id) const { return key | uint64_t{id} << unused_bits; }
    uint64_t KeyOf(uint64_t entry) const { return entry & ~below_key(); }
    uint32_t IdOf(uint64_t entry) const { return (entry & below_key()) >> unused_bits; }
    bool CanHold(uint32_t id) const { return id < below_key() >> unused_bits; }
    uint32_t HomeOf(uint64_t key) const { return (key >> 32) * homes >> 32; }
    // The first slot at or after the home that is empty or not below the key.
    uint32_t Seek(uint64_t key) const;
    // How many entries from that slot on have the key.
    uint32_t CountFrom(uint32_t slot, uint64_t key) const;
    // The slot of an entry that must be there.
    uint32_t SlotOf(uint32_t fingerprint, uint32_t id) const;
    // Takes the entries in slots [from, to) of another. Returns whether two slots stay empty at the
    // end: the last, and one for the insert that may have asked for this.
    bool Fill(Segment old, uint32_t from, uint32_t to) const;
  };

  uint32_t SegmentOf(uint32_t fingerprint) const {
    return directory_[static_cast<uint64_t>(fingerprint) >> (32 - depth_)];
  }
  // A segment for the `size` entries in slots [from, to) of another, with room to grow.
  Segment Build(const Segment& old, uint32_t from, uint32_t to, uint32_t size, int depth);
  void Free(const Segment& segment);
  void Rebuild(Segment& segment);
  void Split(uint32_t fingerprint);

  std::pmr::memory_resource* memory_;
  std::pmr::vector<Segment> segments_;
  std::pmr::vector<uint32_t> directory_;  // Segment numbers by the top `depth_` bits.
  uint32_t depth_ = 0;
  uint32_t highest_id_ = 0;  // Ever. New segments can hold it.
};

}  // namespace memlink
