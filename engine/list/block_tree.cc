// A counted B+tree that keeps a long list's blocks in order.
#include "engine/list/block_tree.h"

#include <algorithm>
#include <cstring>
#include <numeric>

#include "base/check.h"
#include "base/prefetch.h"

namespace memlink {
namespace {

using Node = BlockTree::Node;

constexpr int kFirstRootCapacity = 4;

// The block-holding node at one end of a subtree.
const Node* Descend(const Node* node, bool last) {
  while (!node->holds_blocks) node = node->node(last ? node->size - 1 : 0);
  return node;
}

BlockId EndOf(const Node* node, bool last) {
  node = Descend(node, last);
  return node->ids()[last ? node->size - 1 : 0];
}

uint64_t ElementsUnder(const Node& node, int slot) {
  return uint64_t{node.column(0)[slot]} + node.column(1)[slot];
}

bool IsAtEnd(const Node* node, bool last) {
  for (; node->parent != nullptr; node = node->parent) {
    if (node->slot != (last ? node->parent->size - 1 : 0)) return false;
  }
  return true;
}

}  // namespace

BlockTree::BlockTree(const Schema& schema, std::pmr::memory_resource* memory, Block* first)
    : schema_(&schema), memory_(memory), homes_(1, {first, nullptr, 0, kNoBlock}, memory) {
  root_ = NewNode(kFirstRootCapacity);
  InsertChild(root_, 0, first, 0);
  Recount(0);
}

BlockTree::~BlockTree() {
  FreeSubtree(root_);
  while (spares_ != nullptr) FreeNode(TakeSpare(true));
}

int BlockTree::PrefetchBlocks(const Node& node, const uint32_t* counts, int slot, int step,
                              uint64_t wanted, bool scanned) {
  constexpr int kMaxBlocks = 8;
  int blocks = 0;
  for (; slot >= 0 && slot < node.size && blocks < kMaxBlocks && wanted != 0; slot += step) {
    if (counts[slot] == 0) continue;
    Prefetch(node.block(slot), scanned ? Block::kUsualMaskBytes : sizeof(Block));
    wanted -= std::min<uint64_t>(wanted, counts[slot]);
    ++blocks;
  }
  return blocks;
}

void BlockTree::PrefetchForSearch(BlockId id) const {
  const Home& home = homes_[id];
  Prefetch(home.node, 1);
  Prefetch(home.block, Block::kMaxBytes / 2);
}

void BlockTree::PrefetchCounts(BlockId id, uint64_t mask) const {
  const Home& home = homes_[id];
  schema_->ForEachColumn(mask,
                         [&](int column) { Prefetch(home.node->column(column) + home.slot, 1); });
}

BlockId BlockTree::End(bool last) const { return EndOf(root_, last); }

BlockId BlockTree::Neighbour(BlockId id, bool after) const {
  const Node* node = homes_[id].node;
  auto slot = static_cast<int>(homes_[id].slot);
  while (slot == (after ? node->size - 1 : 0)) {
    if (node->parent == nullptr) return kNoBlock;
    slot = node->slot;
    node = node->parent;
  }
  slot += after ? 1 : -1;
  return node->holds_blocks ? node->ids()[slot] : EndOf(node->node(slot), !after);
}

bool BlockTree::IsBefore(BlockId a, BlockId b) const {
  const Node* node_a = homes_[a].node;
  const Node* node_b = homes_[b].node;
  if (node_a == node_b) return homes_[a].slot < homes_[b].slot;
  while (node_a->parent != node_b->parent) {
    node_a = node_a->parent;
    node_b = node_b->parent;
  }
  return node_a->slot < node_b->slot;
}

BlockId BlockTree::FindVisible(uint64_t& skip) const {
  for (const Node* node = root_;;) {
    const int slot = node->Seek(0, skip);
    if (node->holds_blocks) {
      Prefetch(node->block(slot), Block::kUsualMaskBytes);
      return node->ids()[slot];
    }
    node = node->node(slot);
    PrefetchNode(node, 0);
  }
}

BlockId BlockTree::FindAny(uint64_t& skip) const {
  for (const Node* node = root_;;) {
    int slot = 0;
    for (; ElementsUnder(*node, slot) <= skip; ++slot) skip -= ElementsUnder(*node, slot);
    if (node->holds_blocks) return node->ids()[slot];
    node = node->node(slot);
  }
}

uint64_t BlockTree::ElementsBefore(BlockId id) const {
  uint64_t before = 0;
  auto end = static_cast<int>(homes_[id].slot);
  for (const Node* node = homes_[id].node; node != nullptr; node = node->parent) {
    for (int slot = 0; slot < end; ++slot) before += ElementsUnder(*node, slot);
    end = node->slot;
  }
  return before;
}

// Counting has no branch to guess, and its loads do not wait for each other.
std::pair<int, int> BlockTree::ChildrenFor(const Node& node, uint64_t key) const {
  const uint64_t* const starts = keys(node);
  int below = 0;
  for (int slot = 1; slot < node.size; ++slot) below += starts[slot] < key ? 1 : 0;
  int last = below;
  while (last + 1 < node.size && starts[last + 1] == key) ++last;
  return {below, last};
}

BlockId BlockTree::Seek(const Element& element) const {
  const uint64_t key = schema_->TreeKey(element);
  for (const Node* node = root_;;) {
    auto [low, high] = ChildrenFor(*node, key);
    if (schema_->ties_by_arrival()) low = high;
    while (low < high) {
      const int middle = (low + high + 1) / 2;
      IntegerValue integer;
      if (schema_->Less(element.value, node->FirstBlockUnder(middle)->value(0, integer))) {
        high = middle - 1;
      } else {
        low = middle;
      }
    }
    if (node->holds_blocks) return node->ids()[low];
    node = node->node(low);
  }
}

void BlockTree::Reserve(BlockId beside) {
  if (free_ids_ == kNoBlock && homes_.size() == homes_.capacity()) {
    homes_.reserve(homes_.size() + homes_.size() / 2 + 3);
  }
  if (root_->size == root_->capacity && root_->capacity < kFanout) WidenRoot();
  int needed = 0;
  for (const Node* node = homes_[beside].node; node != nullptr && node->size == kFanout;
       node = node->parent) {
    needed += node == root_ ? 2 : 1;
  }
  for (const Node* spare = spares_; spare != nullptr; spare = spare->parent) --needed;
  for (; needed > 0; --needed) {
    Node* spare = NewNode(kFanout);
    spare->parent = std::exchange(spares_, spare);
  }
}

BlockId BlockTree::Link(BlockId beside, bool after, Block* block) {
  BlockId id = free_ids_;
  if (id != kNoBlock) {
    free_ids_ = homes_[id].slot;
  } else {
    id = id_limit();
    homes_.emplace_back();
  }
  homes_[id] = {block, nullptr, 0, kNoBlock};
  InsertChild(homes_[beside].node, static_cast<int>(homes_[beside].slot) + (after ? 1 : 0), block,
              id);
  ++block_count_;
  if (block->count() != 0) Recount(id);
  return id;
}

void BlockTree::Unlink(BlockId id) {
  MEMLINK_CHECK(block_count_ > 1);
  const Home home = homes_[id];
  SetCounts(home.node, static_cast<int>(home.slot), Totals{});
  RemoveChild(home.node, static_cast<int>(home.slot));
  homes_[id] = {nullptr, nullptr, std::exchange(free_ids_, id), kNoBlock};
  --block_count_;
  while (!root_->holds_blocks && root_->size == 1) {
    FreeNode(std::exchange(root_, root_->node(0)));
    root_->parent = nullptr;
  }
}

void BlockTree::Replace(BlockId id, Block* block) {
  homes_[id].node->children()[homes_[id].slot] = homes_[id].block = block;
}

void BlockTree::Count(BlockId id, uint64_t mask, int change) {
  schema_->ForEachColumn(mask, [&](int column) {
    uint32_t slot = homes_[id].slot;
    for (Node* node = homes_[id].node; node != nullptr; node = node->parent) {
      node->column(column)[slot] += change;
      slot = node->slot;
    }
  });
}

void BlockTree::Recount(BlockId id) {
  Totals totals{};
  Tally(*block(id), totals);
  SetCounts(homes_[id].node, static_cast<int>(homes_[id].slot), totals);
  NoteFirst(id);
}

void BlockTree::NumberBlocks() {
  uint32_t ordinal = 0;
  NumberSubtree(root_, ordinal);
}

void BlockTree::NumberSubtree(const Node* node, uint32_t& ordinal) {
  for (int slot = 0; slot < node->size; ++slot) {
    if (node->holds_blocks) {
      homes_[node->ids()[slot]].ordinal = ordinal++;
    } else {
      NumberSubtree(node->node(slot), ordinal);
    }
  }
}

size_t BlockTree::NodeBytes(int capacity) const {
  return sizeof(Node) +
         capacity * (sizeof(void*) + sizeof(BlockId) + schema_->column_count() * sizeof(uint32_t) +
                     (schema_->is_ordered() ? sizeof(uint64_t) : 0));
}

Node* BlockTree::NewNode(int capacity) {
  void* memory = memory_->allocate(NodeBytes(capacity), 8);
  // Readers add up whole columns, unused slots included.
  std::memset(memory, 0, NodeBytes(capacity));
  return new (memory) Node{nullptr, 0, 0, static_cast<uint8_t>(capacity), true};
}

void BlockTree::FreeNode(Node* node) { memory_->deallocate(node, NodeBytes(node->capacity), 8); }

void BlockTree::FreeSubtree(Node* node) {
  for (int slot = 0; !node->holds_blocks && slot < node->size; ++slot)
    FreeSubtree(node->node(slot));
  FreeNode(node);
}

Node* BlockTree::TakeSpare(bool holds_blocks) {
  MEMLINK_CHECK(spares_ != nullptr);
  Node* node = spares_;
  spares_ = std::exchange(node->parent, nullptr);
  node->holds_blocks = holds_blocks;
  return node;
}

void BlockTree::WidenRoot() {
  Node* wider = NewNode(2 * root_->capacity);
  wider->size = root_->size;
  MoveChildren(root_, 0, wider, 0, root_->size);
  FreeNode(std::exchange(root_, wider));
}

void BlockTree::Tally(const Block& block, Totals& totals) const {
  // Counting the pair of totals element by element would serialize on one counter.
  totals[0] += block.visible();
  totals[1] += block.tagged();
  for (const Schema::Field field : schema_->fields()) {
    if (field.counted_bits == 0) continue;
    uint32_t* pairs = &totals[field.first_column];
    const auto pair_of = [field](uint64_t mask) {
      return 2 * (mask >> field.shift & field.counted_max());
    };
    if (block.tagged() == 0) {
      block.ForEachMask([&](uint64_t mask) { ++pairs[pair_of(mask)]; });
    } else {
      block.ForEachMask([&](uint64_t mask) { ++pairs[pair_of(mask) + (mask & kTagBit)]; });
    }
  }
}

void BlockTree::SetCounts(Node* node, int slot, const Totals& totals) {
  for (int column = 0; column < schema_->column_count(); ++column) {
    const uint32_t change =
        totals[column] - std::exchange(node->column(column)[slot], totals[column]);
    if (change == 0) continue;
    for (Node* child = node; child->parent != nullptr; child = child->parent) {
      child->parent->column(column)[child->slot] += change;
    }
  }
}

uint64_t BlockTree::KeyOf(const Block& block) const {
  IntegerValue integer;
  return schema_->TreeKey(block.element(0, integer));
}

void BlockTree::SetKey(Node* node, uint32_t slot, uint64_t key) {
  keys(*node)[slot] = key;
  for (; slot == 0 && node->parent != nullptr; node = node->parent)
    keys(*node->parent)[slot = node->slot] = key;
}

void BlockTree::SumIntoParent(Node* node) {
  Totals totals;
  for (int column = 0; column < schema_->column_count(); ++column) {
    totals[column] = std::accumulate(node->column(column), node->column(column) + node->size, 0U);
  }
  SetCounts(node->parent, node->slot, totals);
  if (schema_->is_ordered() && node->size != 0) SetKey(node, 0, keys(*node)[0]);
}

void BlockTree::MoveChildren(Node* from, int from_slot, Node* to, int to_slot, int count) {
  if (count == 0) return;
  std::memmove(to->children() + to_slot, from->children() + from_slot, count * sizeof(void*));
  std::memmove(to->ids() + to_slot, from->ids() + from_slot, count * sizeof(BlockId));
  for (int column = 0; column < schema_->column_count(); ++column) {
    std::memmove(to->column(column) + to_slot, from->column(column) + from_slot,
                 count * sizeof(uint32_t));
  }
  if (schema_->is_ordered())
    std::memmove(keys(*to) + to_slot, keys(*from) + from_slot, count * sizeof(uint64_t));
  for (int slot = to_slot; slot < to_slot + count; ++slot) Adopt(to, slot);
}

void BlockTree::Adopt(Node* node, int slot) {
  if (node->holds_blocks) {
    Home& home = homes_[node->ids()[slot]];
    home.node = node;
    home.slot = slot;
  } else {
    node->node(slot)->parent = node;
    node->node(slot)->slot = slot;
  }
}

void BlockTree::InsertChild(Node* node, int slot, void* child, BlockId id) {
  if (node->size == kFanout) {
    // A list that grows at one end leaves full nodes behind. A child node always comes right after
    // the one it split from, so at the head it arrives in slot 1.
    int keep = kFanout / 2;
    if (slot == kFanout && IsAtEnd(node, true)) keep = kFanout;
    if (slot <= 1 && IsAtEnd(node, false)) keep = 1;
    Node* right = Split(node, keep);
    if (slot > keep || keep == kFanout) {
      node = right;
      slot -= keep;
    }
  }
  MoveChildren(node, slot, node, slot + 1, node->size - slot);
  ++node->size;
  node->children()[slot] = child;
  node->ids()[slot] = id;
  for (int column = 0; column < schema_->column_count(); ++column) node->column(column)[slot] = 0;
  Adopt(node, slot);
}

// Moves all but `keep` children to a new node on the right, and returns it.
Node* BlockTree::Split(Node* node, int keep) {
  if (node == root_) {
    root_ = TakeSpare(false);
    InsertChild(root_, 0, node, kNoBlock);
    SumIntoParent(node);
  }
  Node* right = TakeSpare(node->holds_blocks);
  InsertChild(node->parent, node->slot + 1, right, kNoBlock);
  MoveChildren(node, keep, right, 0, node->size - keep);
  right->size = node->size - keep;
  node->size = keep;
  SumIntoParent(node);
  SumIntoParent(right);
  return right;
}

// The child must count as empty.
void BlockTree::RemoveChild(Node* node, int slot) {
  MoveChildren(node, slot + 1, node, slot, node->size - slot - 1);
  --node->size;
  if (schema_->is_ordered() && node->size != 0) SetKey(node, 0, keys(*node)[0]);
  Node* parent = node->parent;
  if (parent == nullptr || node->size > kFanout / 4) return;
  if (node->size != 0) {
    if (parent->size == 1) return;
    Node* left = node->slot == 0 ? node : parent->node(node->slot - 1);
    node = parent->node(left->slot + 1);
    if (left->size + node->size > kFanout * 3 / 4) return;
    MoveChildren(node, 0, left, left->size, node->size);
    left->size += std::exchange(node->size, 0);
    SumIntoParent(left);
    SumIntoParent(node);
  }
  RemoveChild(parent, node->slot);
  FreeNode(node);
}

void BlockTree::CheckInvariants() const {
  Totals totals{};
  MEMLINK_CHECK(root_->parent == nullptr);
  CheckSubtree(root_, totals);
  uint32_t blocks = 0;
  for (BlockId id = End(false); id != kNoBlock; id = Neighbour(id, true)) ++blocks;
  MEMLINK_CHECK(blocks == block_count_);
  for (BlockId id = free_ids_; id != kNoBlock; id = homes_[id].slot) ++blocks;
  MEMLINK_CHECK(blocks == id_limit());
}

void BlockTree::CheckSubtree(const Node* node, Totals& totals) const {
  MEMLINK_CHECK(node->size >= 1 && node->size <= node->capacity);
  for (int slot = 0; slot < node->size; ++slot) {
    Totals child{};
    MEMLINK_CHECK(!schema_->is_ordered() ||
                  keys(*node)[slot] == KeyOf(*node->FirstBlockUnder(slot)));
    if (node->holds_blocks) {
      const Home& home = homes_[node->ids()[slot]];
      MEMLINK_CHECK(home.node == node && static_cast<int>(home.slot) == slot);
      for (int i = 0; i < node->block(slot)->count(); ++i) {
        schema_->ForEachColumn(node->block(slot)->mask(i), [&](int column) { ++child[column]; });
      }
    } else {
      MEMLINK_CHECK(node->node(slot)->parent == node && node->node(slot)->slot == slot);
      CheckSubtree(node->node(slot), child);
    }
    for (int column = 0; column < schema_->column_count(); ++column) {
      MEMLINK_CHECK(node->column(column)[slot] == child[column]);
      totals[column] += child[column];
    }
  }
}

}  // namespace memlink
