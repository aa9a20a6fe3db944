// A counted B+tree that keeps a long list's blocks in order.
#pragma once

#include <cstdint>
#include <memory_resource>
#include <vector>

#include "engine/list/block.h"
#include "engine/list/pool.h"

namespace memlink {

// Names a block for as long as it is in the tree. Ids are small, and are reused.
using BlockId = uint32_t;
inline constexpr BlockId kNoBlock = UINT32_MAX;

// Owns its nodes but not the blocks. Only Reserve allocates. Not thread-safe.
class BlockTree {
 public:
  static constexpr int kFanout = 32;

  //   | header | children[capacity] | ids[capacity] | counts[columns][capacity] | keys[capacity] |
  //
  // A column holds one of the schema's counts for each child. Only a root is ever narrower than
  // kFanout, which keeps a list of a few blocks small. Only an ordered list has keys: the
  // Schema::TreeKey of each child's first element.
  struct Node {
    Node* parent;
    uint8_t slot;  // In the parent.
    uint8_t size;
    uint8_t capacity;
    bool holds_blocks;

    void** children() const { return reinterpret_cast<void**>(const_cast<Node*>(this) + 1); }
    BlockId* ids() const { return reinterpret_cast<BlockId*>(children() + capacity); }
    uint32_t* column(int index) const { return ids() + (index + 1) * ptrdiff_t{capacity}; }
    Node* node(int index) const { return static_cast<Node*>(children()[index]); }
    Block* block(int index) const { return static_cast<Block*>(children()[index]); }
    // Where a column lies in any node but a root, found without reading the node.
    const uint32_t* UsualColumn(int index) const {
      return reinterpret_cast<uint32_t*>(children() + kFanout) + (index + 1) * ptrdiff_t{kFanout};
    }
    // The child of the element that has `skip` before it in a column; leaves in `skip` how many of
    // those are in that child. There must be one.
    int Seek(int index, uint64_t& skip) const {
      const uint32_t* counts = column(index);
      uint64_t left = skip;
      int child = 0;
      for (; child + 4 < size; child += 4) {
        const uint32_t four =
            counts[child] + counts[child + 1] + counts[child + 2] + counts[child + 3];
        if (four > left) break;
        left -= four;
      }
      for (; counts[child] <= left; ++child) left -= counts[child];
      skip = left;
      return child;
    }
    const Block* FirstBlockUnder(int child) const {
      return holds_blocks ? block(child) : node(child)->FirstBlockUnder(0);
    }
  };

  // Starts to load what it takes to go down from a node by one column.
  static void PrefetchNode(const Node* node, int column) {
    Prefetch(node, sizeof(Node) + kFanout * (sizeof(void*) + sizeof(BlockId)));
    Prefetch(node->UsualColumn(column), kFanout * sizeof(uint32_t));
  }
  // Starts to load the first few blocks that hold `wanted` of what `counts` counts: their headers,
  // and their masks if those will be scanned. Returns how many blocks that is.
  static int PrefetchBlocks(const Node& node, const uint32_t* counts, int slot, int step,
                            uint64_t wanted, bool scanned);

  struct Home {
    Block* block;
    Node* node;        // Null if the id is free.
    uint32_t slot;     // Of a free id: the next free one.
    uint32_t ordinal;  // See NumberBlocks.
  };

  // `first` gets id 0. Throws std::bad_alloc.
  BlockTree(const Schema& schema, std::pmr::memory_resource* memory, Block* first);
  BlockTree(const BlockTree&) = delete;
  BlockTree& operator=(const BlockTree&) = delete;
  ~BlockTree();

  // For one that lays out masks and orders elements in the same way.
  void SetSchema(const Schema& schema) { schema_ = &schema; }
  uint64_t* keys(const Node& node) const {
    return reinterpret_cast<uint64_t*>(node.column(schema_->column_count()));
  }
  const Node* root() const { return root_; }
  uint32_t block_count() const { return block_count_; }
  // Every id is below this.
  BlockId id_limit() const { return static_cast<BlockId>(homes_.size()); }
  bool Contains(BlockId id) const { return homes_[id].node != nullptr; }
  const Home& home(BlockId id) const { return homes_[id]; }
  Block* block(BlockId id) const { return homes_[id].block; }
  // Starts to load a block that is about to be searched and changed, and its counts.
  void PrefetchForSearch(BlockId id) const;

  // Starts to load what it takes to go down from a node that is not the root, in an ordered list.
  void PrefetchKeys(const Node* node) const {
    PrefetchNode(node, 0);
    Prefetch(node->UsualColumn(schema_->column_count()), kFanout * sizeof(uint64_t));
  }
  // Starts to load what Count will change.
  void PrefetchCounts(BlockId id, uint64_t mask) const;

  BlockId End(bool last) const;
  // kNoBlock past the end.
  BlockId Neighbour(BlockId id, bool after) const;
  bool IsBefore(BlockId a, BlockId b) const;
  // The block of the element that has `skip` visible ones before it; leaves in `skip` how many of
  // those are in that block.
  BlockId FindVisible(uint64_t& skip) const;
  // The same among all elements, and the reverse: how many elements come before a block.
  BlockId FindAny(uint64_t& skip) const;
  uint64_t ElementsBefore(BlockId id) const;
  // In an ordered list: the last block that does not start after `element`, or else the first.
  BlockId Seek(const Element& element) const;
  // The first and the last child that may lead to that block, as far as the node's keys tell.
  std::pair<int, int> ChildrenFor(const Node& node, uint64_t key) const;

  // Makes sure that the next Link needs no memory. Throws std::bad_alloc.
  void Reserve(BlockId beside);
  // Adds a block before or after another, and counts its elements.
  BlockId Link(BlockId beside, bool after, Block* block);
  // The last block cannot be unlinked.
  void Unlink(BlockId id);
  // Swaps a block for another. Unless they hold the same elements, Recount must follow.
  void Replace(BlockId id, Block* block);
  // To be called after a block has gained (1) or lost (-1) an element, or after any other change.
  void Count(BlockId id, uint64_t mask, int change);
  void Recount(BlockId id);
  // To be called when a block's first element may have changed. Recount does that too.
  void NoteFirst(BlockId id) {
    if (schema_->is_ordered() && block(id)->count() != 0)
      SetKey(homes_[id].node, homes_[id].slot, KeyOf(*block(id)));
  }

  // Gives each block its position in the list as an ordinal. Blocks linked later have none.
  void NumberBlocks();
  // Returns a block's ordinal, or kNoBlock, and leaves it with none.
  uint32_t TakeOrdinal(BlockId id) { return std::exchange(homes_[id].ordinal, kNoBlock); }
  void SetOrdinal(BlockId id, uint32_t ordinal) { homes_[id].ordinal = ordinal; }

  // Whether `test` holds for its root or for its table of blocks, which are all that a tree of up
  // to kFanout blocks has allocated.
  bool AnyAtTop(ChunkTest test) const {
    return test(root_, NodeBytes(root_->capacity)) ||
           test(homes_.data(), homes_.capacity() * sizeof(Home));
  }

  void CheckInvariants() const;

 private:
  using Totals = std::array<uint32_t, Schema::kMaxColumns>;

  size_t NodeBytes(int capacity) const;
  Node* NewNode(int capacity);
  void FreeNode(Node* node);
  void FreeSubtree(Node* node);
  Node* TakeSpare(bool holds_blocks);
  void WidenRoot();

  void Tally(const Block& block, Totals& totals) const;
  // Sets the counts of a slot, and adds the difference to the nodes above.
  void SetCounts(Node* node, int slot, const Totals& totals);
  uint64_t KeyOf(const Block& block) const;
  // Also in the nodes above, as far as that slot is their first.
  void SetKey(Node* node, uint32_t slot, uint64_t key);
  // Sets a node's counts and key in its parent from its own.
  void SumIntoParent(Node* node);
  // Moves `count` children, with their counts, and tells them where they are.
  void MoveChildren(Node* from, int from_slot, Node* to, int to_slot, int count);
  void Adopt(Node* node, int slot);
  // Inserts a child that counts as empty.
  void InsertChild(Node* node, int slot, void* child, BlockId id);
  Node* Split(Node* node, int keep);
  void RemoveChild(Node* node, int slot);
  void NumberSubtree(const Node* node, uint32_t& ordinal);
  void CheckSubtree(const Node* node, Totals& totals) const;

  const Schema* schema_;
  std::pmr::memory_resource* memory_;
  std::pmr::vector<Home> homes_;
  Node* root_ = nullptr;
  Node* spares_ = nullptr;  // Chained through `parent`.
  BlockId free_ids_ = kNoBlock;
  uint32_t block_count_ = 1;
};

}  // namespace memlink
