// Brings into the processor's cache what several coming commands will need of one list.
#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <string_view>

#include "engine/list/sequence.h"

namespace memlink {

// A command on a long list waits for memory several times in a row: for a node, a block's header,
// its values. The prefetcher takes each such step for all commands before the next, so the waits
// overlap. It changes nothing, and any hint is safe. The caller holds the list's lock.
class ListPrefetcher {
 public:
  static constexpr size_t kMaxPrefetchHints = 16;
  // A shorter list stays in the cache while it is busy.
  static constexpr uint32_t kMinBlocks = 128;

  explicit ListPrefetcher(const Sequence& sequence)
      : sequence_(sequence), tree_(*sequence.tree()) {}

  // Each of these may be called for up to kMaxPrefetchHints commands.
  // `rows` elements will be read from the one that has `skip` before it in a column of the counts.
  void ExpectPage(int column, uint64_t skip, bool backwards, uint64_t rows);
  void ExpectInsert(uint64_t position, uint64_t mask);
  // In an ordered list: an element will be added where the order puts it.
  void ExpectOrdered(const Element& element);
  // With `searched`, it will be looked for; without, only added.
  void ExpectValue(std::string_view value, bool searched);

  // Returns whether there was anything to do.
  bool Run();

 private:
  using Node = BlockTree::Node;

  struct Position {
    const Node* node;
    int column;
    uint64_t skip;
    int64_t rows;  // Negative towards the head, and 0 for an insert.
    uint64_t mask;
    int slot;
  };
  struct Value {
    std::string_view value;
    bool searched;
    uint32_t fingerprint;
    BlockId block;
  };

  void Descend(std::span<Position> positions) const;
  void Arrive(const Position& position) const;
  void FollowIndex(std::span<Value> values) const;
  void FollowOrder(std::span<const Element> elements) const;

  const Sequence& sequence_;
  const BlockTree& tree_;
  std::array<Position, kMaxPrefetchHints> positions_;
  std::array<Value, kMaxPrefetchHints> values_;
  std::array<Element, kMaxPrefetchHints> ordered_;
  size_t position_count_ = 0;
  size_t ordered_count_ = 0;
  size_t value_count_ = 0;
};

}  // namespace memlink
