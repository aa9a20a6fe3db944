// Finds the first block that holds a value, however often the value repeats.
#pragma once

#include <cstdint>
#include <map>
#include <memory_resource>
#include <string_view>
#include <vector>

#include "base/function_ref.h"
#include "base/hash.h"
#include "engine/list/block_tree.h"
#include "engine/list/fingerprint_table.h"

namespace memlink {

// Holds a fingerprint and a block for each element. The blocks it names must be in the tree, whose
// order it relies on. Not thread-safe. After std::bad_alloc, only destroy it.
class ValueIndex {
 public:
  static uint32_t Fingerprint(std::string_view value) {
    constexpr int kBits = FingerprintTable::kFingerprintBits;
    return KeyHash(value) >> (64 - kBits) << (32 - kBits);
  }

  // A little more than an index of so many elements takes once it is built, whatever they are.
  static uint64_t BytesFor(uint64_t elements) { return 13 * elements + 1024; }

  ValueIndex(const BlockTree& tree, std::pmr::memory_resource* memory)
      : tree_(tree), table_(memory), crowds_(memory) {}

  void Prefetch(uint32_t fingerprint) const { table_.Prefetch(fingerprint); }
  void Add(uint32_t fingerprint, BlockId block);
  void Remove(uint32_t fingerprint, BlockId block);
  void Move(uint32_t fingerprint, BlockId from, BlockId to);

  // Offers `holds` the blocks with this fingerprint in list order, until it accepts one. It leaves
  // out those before `start`, unless that is kNoBlock.
  void Find(uint32_t fingerprint, BlockId start, FunctionRef<bool(BlockId)> holds) const;
  // The block that Find would most likely offer, or kNoBlock.
  BlockId Guess(uint32_t fingerprint) const {
    const FingerprintTable::Ids ids = table_.Find(fingerprint);
    return ids.empty() || ids[0] == kCrowded ? kNoBlock : BlockOf(ids[0]);
  }
  bool AnyChunk(ChunkTest test) const { return table_.AnyChunk(test); }
  // How many elements of `block` it has under this fingerprint. For checks.
  uint32_t CountIn(uint32_t fingerprint, BlockId block) const;

 private:
  // A fingerprint with more elements than this moves to a crowd, and leaves one marked entry.
  static constexpr size_t kMaxInTable = 32;
  static constexpr size_t kMaxRunSize = 256;

  // The table's ids must be small, so the mark comes first and the blocks follow.
  static constexpr uint32_t kCrowded = 0;
  static uint32_t IdOf(BlockId block) { return block + 1; }
  static BlockId BlockOf(uint32_t id) { return id - 1; }

  struct Member {
    BlockId block;
    uint32_t count;
  };
  // The blocks of one fingerprint in list order, cut into runs so that an insert moves few.
  using Run = std::pmr::vector<Member>;
  using Crowd = std::pmr::vector<Run>;

  struct Seat {
    size_t run;
    size_t index;
    bool taken;
  };
  Seat FindSeat(const Crowd& crowd, BlockId block) const;
  // Null for a fingerprint whose blocks are in the table. Few lists have any crowd.
  Crowd* CrowdOf(uint32_t fingerprint);
  // Replaces a fingerprint's entries, which are one too many, by a crowd of their blocks.
  void FormCrowd(uint32_t fingerprint);
  void Join(Crowd& crowd, BlockId block);
  void Leave(Crowd& crowd, BlockId block);

  const BlockTree& tree_;
  FingerprintTable table_;
  std::pmr::map<uint32_t, Crowd> crowds_;  // A hash table would stall the insert that grows it.
};

}  // namespace memlink
