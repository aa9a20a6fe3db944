// The storage of one list: its blocks, with the tree and the value index kept in step.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string_view>

#include "engine/list/block.h"
#include "engine/list/block_tree.h"
#include "engine/list/budget.h"
#include "engine/list/pool.h"
#include "engine/list/value_index.h"

namespace memlink {

// An element, or the gap before it. A change to the sequence invalidates it.
struct Place {
  BlockId block = 0;
  int index = 0;
};

struct Usage {
  int64_t visible = 0;
  int64_t tagged = 0;
  int64_t blocks = 0;
  int64_t slots = 0;
  int64_t allocated_bytes = 0;
  int64_t used_bytes = 0;
  int64_t index_bytes = 0;  // A part of those allocated. Totals leave it out.

  int64_t data_bytes() const { return allocated_bytes - index_bytes; }
};

// Receives the blocks of a snapshot, in any order.
class BlockSink {
 public:
  virtual void Save(uint32_t ordinal, const Block& block) noexcept = 0;

 protected:
  ~BlockSink() = default;
};

// Is told of each element that comes or goes, with how many others are before it and after it. A
// change to an element counts as both.
class ChangeListener {
 public:
  virtual void OnInsert(uint64_t before, uint64_t after, const Element& element) noexcept = 0;
  virtual void OnErase(uint64_t before, uint64_t after) noexcept = 0;

 protected:
  ~ChangeListener() = default;
};

// A short list is one block or none. A longer one has a tree, and may get a value index. No block
// is empty.
//
// Methods that may throw std::bad_alloc say so; they then leave the elements as they were. Const
// methods may run together, and beside the snapshot methods of one thread.
class Sequence {
 public:
  explicit Sequence(const Schema* schema) : schema_(schema) {}
  Sequence(const Sequence&) = delete;
  Sequence& operator=(const Sequence&) = delete;
  ~Sequence();

  // For an empty sequence: takes all that another has, whose schema differs at most in its limits.
  void TakeOver(Sequence& other);

  const Schema& schema() const { return *schema_; }
  Usage usage() const;
  uint64_t visible() const {
    return is_long() ? long_list().usage.visible : only() ? only()->visible() : 0;
  }
  uint64_t size() const {
    return is_long() ? long_list().usage.visible + long_list().usage.tagged
           : only()  ? only()->count()
                     : 0;
  }
  uint32_t block_count() const {
    return is_long() ? long_list().tree.block_count() : only() ? 1 : 0;
  }
  // Null for a short list, whose block has id 0.
  const BlockTree* tree() const { return is_long() ? &long_list().tree : nullptr; }
  const Block& block(BlockId id) const { return *Get(id); }

  // See Block for `integer`.
  Element At(Place place, IntegerValue& integer) const {
    return block(place.block).element(place.index, integer);
  }

  // The gap at the very head or the very end.
  Place End(bool last) const;
  // The first or the last element. There must be one.
  Place Outermost(bool last) const { return last ? Previous(End(true)) : End(false); }
  // The element before a place, which erasing at that place leaves valid. At the head, none.
  Place Previous(Place place) const;
  // The visible element that has `skip` such before it. There must be one.
  Place FindVisible(uint64_t skip) const;
  // The gap that has so many elements before it, tagged or not.
  Place GapAfter(uint64_t elements) const;
  uint64_t ElementsBefore(Place place) const {
    return (is_long() ? long_list().tree.ElementsBefore(place.block) : 0) + place.index;
  }
  // In an ordered list: the gap where an element belongs, which is its place if it is there. In a
  // queue it is the gap after all jobs with that due time.
  Place Seek(const Element& element) const;
  // Whether the gap that Seek gave is the element's own place.
  bool Holds(Place gap, const Element& element) const;
  // The first element with this value, and with a mask that passes `condition` if there is one:
  // kOk, kNoValue, kNoMatch, kNeedsIndex or kSlow. In a sorted list, kNoValue comes with the gap
  // where the value belongs.
  Code Find(std::string_view value, Budget& budget, Place& place,
            const Filter* condition = nullptr) const;

  // Whether Find would answer kNeedsIndex for a value that is not there.
  bool NeedsIndex(const Budget& budget) const {
    return !has_index() && block_count() > kBlocksToScan && !budget.scan_for_values();
  }

  // Starts to load the block at one end.
  void PrefetchEnd(bool last) const {
    if (size() != 0) Prefetch(Get(is_long() ? long_list().tree.End(last) : 0), sizeof(Block));
  }
  // A hint that this value is about to be inserted, best given before its place is looked for.
  void PrefetchFor(std::string_view value) const {
    if (has_index()) long_list().index->Prefetch(ValueIndex::Fingerprint(value));
  }
  // Returns the new element's place, and keeps `tracked`, if given, on its element. May throw.
  // A block that has to grow makes room for `spare` more like it at once.
  Place Insert(Place gap, const Element& element, Place* tracked = nullptr, int spare = 0);
  // For loading. May throw.
  void Append(Block::Owner block);
  // Takes an element to a gap of its own block, and gives it that mask, which the block CanHold.
  // The value is its own, and must not lie in the block.
  void ChangeInBlock(Place place, int gap, const Element& element);
  // Changes every mask of a queue, in a way that keeps the order and the counts. The listener is
  // dropped.
  void ChangeMasks(FunctionRef<uint64_t(uint64_t)> change);
  void Erase(Place place);
  // Leaves the other blocks' ids and places valid.
  void Erase(BlockId id, const Block::Bitmap& bitmap);
  // To be called after erasing: gives up the tree or spare room that a short list no longer needs,
  // or a block that a long one can do without.
  void Tidy(double least_used);

  bool has_index() const { return is_long() && long_list().indexed_below == kNoBlock; }
  // Needs has_index().
  const ValueIndex& index() const { return *long_list().index; }
  bool is_building_index() const { return is_long() && long_list().index && !has_index(); }
  size_t index_bytes() const { return is_long() ? long_list().index_account.bytes() : 0; }
  // Indexes one more block, and returns whether any is left. May throw.
  bool BuildIndexStep();
  void DropIndex();

  // Whether erasing has brought the share of used slots down to `least_used`.
  bool WantsCompaction(double least_used) const;
  void BeginCompaction();
  bool is_compacting() const { return is_long() && long_list().compact_next != kNoBlock; }
  // Packs about so many more blocks, and returns whether any is left. May throw.
  bool CompactStep(int blocks);
  // Whether the tree and the index are still sized for a list many times as long.
  bool HasOversizedTree() const;
  // Makes the tree anew, in time that grows with the elements, and drops the index. May throw.
  void RebuildTree();
  // Gives new memory to what `must_move` picks, for up to so many blocks from id `next` on, and
  // moves `next` past them. Returns whether any is left. May throw.
  bool RelocateStep(ChunkTest must_move, BlockId& next, int blocks);

  // Starts to hand `sink` the blocks as they are now; any block about to change goes at once.
  // Needs a tree(): a list without one is small enough to save on the spot.
  void BeginSnapshot(BlockSink* sink);
  // Hands over up to so many blocks, and returns whether any is left.
  bool SnapshotStep(int blocks);
  void EndSnapshot();
  BlockSink* snapshot_sink() const { return is_long() ? long_list().snapshot_sink : nullptr; }

  // Only a list with a tree() has a listener, and loses it with the tree.
  void SetListener(ChangeListener* listener) {
    if (is_long()) long_list().listener = listener;
  }
  ChangeListener* listener() const { return is_long() ? long_list().listener : nullptr; }

  void CheckInvariants() const;

 private:
  // A value this near the head, or in a list this short, is found without an index.
  static constexpr uint32_t kBlocksToScan = 4;
  // The same for a job among those whose due time passes the condition.
  static constexpr uint32_t kDueBlocksToScan = 16;

  // What only a list of several blocks needs.
  struct LongList {
    LongList(const Schema& schema, Block* first)
        : tree_account(schema.memory()),
          index_account(schema.index_memory()),
          tree(schema, &tree_account, first) {}

    Account tree_account;
    Account index_account;
    BlockTree tree;
    Usage usage;  // Of the blocks.
    std::optional<ValueIndex> index;
    BlockId indexed_below = 0;  // Blocks are indexed in the order of their ids.
    BlockId compact_next = kNoBlock;
    int64_t erased_since_compaction = 0;
    BlockId thinned = kNoBlock;  // Where an element was erased last.
    int64_t erased_since_dissolving = 0;
    BlockSink* snapshot_sink = nullptr;
    BlockId snapshot_next = 0;
    ChangeListener* listener = nullptr;
  };

  bool is_long() const { return reinterpret_cast<uintptr_t>(storage_) % 2 != 0; }
  // Needs is_long().
  LongList& long_list() const { return *reinterpret_cast<LongList*>(storage_ - 1); }
  // Null unless the list is one block without a tree.
  Block* only() const { return is_long() ? nullptr : reinterpret_cast<Block*>(storage_); }
  void SetStorage(Block* only) { storage_ = reinterpret_cast<char*>(only); }
  void SetStorage(LongList& long_list) { storage_ = reinterpret_cast<char*>(&long_list) + 1; }

  Block* Get(BlockId id) const { return is_long() ? long_list().tree.block(id) : only(); }
  BlockId Neighbour(BlockId id, bool after) const {
    return is_long() ? long_list().tree.Neighbour(id, after) : kNoBlock;
  }
  void Free(Block* block) const { Block::Deleter{schema_}(block); }
  class Search;
  // Tells the listener of an element that has just come, or is about to go.
  void Announce(Place place, bool has_come) const;

  // Adds a block to the totals, or with -1 takes it out.
  void Tally(const Block& block, int sign);
  // Every change to a block's elements goes through here.
  template <typename Change>
  void Modify(BlockId id, Change change) {
    SaveForSnapshot(id);
    Block& block = *Get(id);
    if (!is_long()) return change(block);
    const int visible = block.visible();
    const int tagged = block.tagged();
    const int used_bytes = block.used_bytes();
    change(block);
    Usage& usage = long_list().usage;
    usage.visible += block.visible() - visible;
    usage.tagged += block.tagged() - tagged;
    usage.used_bytes += block.used_bytes() - used_bytes;
    long_list().tree.NoteFirst(id);
  }
  void SaveForSnapshot(BlockId id);

  // Elements [from, to) of a block in a new one, with room for `spare` others.
  Block::Owner Copy(BlockId id, int from, int to, int spare) const;
  void Replace(BlockId id, Block::Owner block);
  // Only ReserveLink may throw.
  void ReserveLink(BlockId beside);
  BlockId Link(BlockId beside, bool after, Block::Owner block);
  void DropIfEmpty(BlockId id);
  void GiveUpTree();

  Place MakeRoom(Place gap, const Element& element, Place* tracked, int spare);
  // Evens out the gap's block with a neighbour that has much room, if there is one. May throw.
  bool ShareWithNeighbour(Place& gap, Place* tracked);
  // Keeps the two places on their elements after the border between two blocks has moved.
  void Follow(BlockId left, BlockId right, int old_left_count, Place& gap, Place* tracked) const;
  bool IsAtEnd(Place gap) const;
  // An empty block with room for the element, at a gap on a block's edge.
  Place AddBlock(Place gap, const Element& element);
  // How many more elements a block that grows from `count` gets room for.
  int SpareFor(int count) const;
  BlockId Split(BlockId id, int keep);
  // Fills a block from those after it. Returns how many blocks it touched.
  int Pack(BlockId id, int most_blocks);
  // Empties a block near this one into its neighbours, if they have the room. May throw.
  void Dissolve(BlockId near);
  // Spreads the elements of neighbours evenly over `kept_count` of them, which is all or all but
  // the middle one. Returns whether they fit. May throw.
  bool Spread(std::span<const BlockId> run, int kept_count);

  // The index only speeds things up, so without memory for it the write goes on and it is dropped.
  template <typename Update>
  void UpdateIndex(Update update) {
    try {
      if (is_long() && long_list().index) update(*long_list().index);
    } catch (const std::bad_alloc&) {
      DropIndex();
    }
  }
  bool IsIndexed(BlockId id) const { return id < long_list().indexed_below; }
  // Tells the index that these elements of `block` have gone from one block id to another. Either
  // id may be kNoBlock.
  void Reindex(const Block& block, int first, int end, BlockId from, BlockId to);

  const Schema* schema_;
  // Null, the only block, or one byte past the start of the LongList. Both are aligned, so the
  // lowest bit tells them apart, and each short list is a word smaller.
  char* storage_ = nullptr;
};

}  // namespace memlink
