// The storage of one list: inserting, changing and erasing elements.
#include "engine/list/sequence.h"

#include <algorithm>
#include <unordered_map>

#include "base/check.h"

namespace memlink {
namespace {

// From this length on, blocks take their full size at once. That costs room, but spares copying,
// and any freed block then fits any need.
constexpr uint32_t kBlocksOfLongList = 16;

uint32_t FingerprintAt(const Block& block, int index) {
  IntegerValue integer;
  return ValueIndex::Fingerprint(block.value(index, integer));
}

}  // namespace

Sequence::~Sequence() {
  if (only() != nullptr) Free(only());
  if (!is_long()) return;
  for (BlockId id = 0; id < long_list().tree.id_limit(); ++id) {
    if (long_list().tree.Contains(id)) Free(Get(id));
    if (id % 64 == 0) GiveWay();
  }
  std::pmr::polymorphic_allocator<>(schema_->memory()).delete_object(&long_list());
}

void Sequence::TakeOver(Sequence& other) {
  MEMLINK_CHECK(size() == 0);
  other.SetListener(nullptr);
  std::swap(storage_, other.storage_);
  if (is_long()) long_list().tree.SetSchema(*schema_);
}

Usage Sequence::usage() const {
  if (only() != nullptr) {
    return {only()->visible(),  only()->tagged(), 1,
            only()->capacity(), only()->bytes(),  only()->used_bytes()};
  }
  if (!is_long()) return {};
  Usage usage = long_list().usage;
  usage.index_bytes = static_cast<int64_t>(index_bytes());
  usage.allocated_bytes += static_cast<int64_t>(Pool::RoundUp(sizeof(LongList)) +
                                                long_list().tree_account.bytes() + index_bytes());
  return usage;
}

Place Sequence::Insert(Place gap, const Element& element, Place* tracked, int spare) {
  const Place place = MakeRoom(gap, element, tracked, spare);
  UpdateIndex([&](ValueIndex& index) {
    if (IsIndexed(place.block)) index.Add(ValueIndex::Fingerprint(element.value), place.block);
  });
  Modify(place.block, [&](Block& block) { block.Insert(place.index, element); });
  if (is_long()) long_list().tree.Count(place.block, element.mask, 1);
  if (tracked != nullptr && tracked->block == place.block && tracked->index >= place.index) {
    ++tracked->index;
  }
  if (listener() != nullptr) Announce(place, /*has_come=*/true);
  return place;
}

// Returns the same gap, in a block that has room. That block may be new and empty.
Place Sequence::MakeRoom(Place gap, const Element& element, Place* tracked, int spare) {
  if (size() == 0) {
    SetStorage(Block::Create(*schema_, Shape::Of(*schema_, element), spare).release());
    return {};
  }
  // A long list that grows at an end leaves a little room in each block, or every first insert into
  // one would split it.
  if (block_count() >= kBlocksOfLongList && block(gap.block).IsNearlyFull(*schema_) && IsAtEnd(gap))
    return AddBlock(gap, element);
  // Halving a block until such a value fits would leave a row of nearly empty blocks.
  const bool is_large = element.value.size() > Block::kMaxBytes / 4;
  while (!block(gap.block).HasRoom(element)) {
    const int count = block(gap.block).count();
    Shape grown = block(gap.block).ShapeOf(*schema_, 0, count);
    grown.Add(Shape::Of(*schema_, element));
    if (Block::Fits(*schema_, grown)) {
      Block::Owner larger = Block::Create(*schema_, grown, std::max(spare, SpareFor(count)));
      larger->Append(block(gap.block), 0, count);
      Replace(gap.block, std::move(larger));
    } else if (count == 1 || IsAtEnd(gap) || (is_large && (gap.index == 0 || gap.index == count))) {
      gap = AddBlock(gap, element);
    } else if (is_large || !ShareWithNeighbour(gap, tracked)) {
      const BlockId left = gap.block;
      const BlockId right = Split(left, is_large ? gap.index : count / 2);
      Follow(left, right, count, gap, tracked);
    }
  }
  return gap;
}

// Inserts all over a list fill its blocks at about the same time. If each of them split, the list
// would double. A shorter list needs no such care, as its halves get blocks of their own size.
bool Sequence::ShareWithNeighbour(Place& gap, Place* tracked) {
  if (block_count() < kBlocksOfLongList) return false;
  const Block& full = block(gap.block);
  for (const bool after : {true, false}) {
    const BlockId other = Neighbour(gap.block, after);
    if (other == kNoBlock || block(other).count() + 1 >= full.count() * 2 / 3) continue;
    const std::array pair = {after ? gap.block : other, after ? other : gap.block};
    const int left_count = block(pair[0]).count();
    if (!Spread(pair, 2)) continue;
    Follow(pair[0], pair[1], left_count, gap, tracked);
    return true;
  }
  return false;
}

void Sequence::Follow(BlockId left, BlockId right, int old_left_count, Place& gap,
                      Place* tracked) const {
  const int left_count = block(left).count();
  for (Place* place : {&gap, tracked}) {
    if (place == nullptr || (place->block != left && place->block != right)) continue;
    const int before = place->index + (place->block == right ? old_left_count : 0);
    *place = before < left_count ? Place{left, before} : Place{right, before - left_count};
  }
}

bool Sequence::IsAtEnd(Place gap) const {
  return (gap.index == 0 || gap.index == block(gap.block).count()) &&
         Neighbour(gap.block, gap.index != 0) == kNoBlock;
}

Place Sequence::AddBlock(Place gap, const Element& element) {
  Block::Owner fresh = Block::Create(*schema_, Shape::Of(*schema_, element), SpareFor(32));
  ReserveLink(gap.block);
  return {Link(gap.block, gap.index != 0, std::move(fresh)), 0};
}

int Sequence::SpareFor(int count) const {
  if (block_count() >= kBlocksOfLongList) return Block::kFullSize;
  // A queue fills and drains all the time, and would copy its blocks again and again.
  if (schema_->options().queue) return 2 * count;
  // Lists of one block are many, so they get only what the next size class has over.
  return is_long() ? count / 4 : 0;
}

// Moves all but `keep` elements to a new block on the right, and returns that.
BlockId Sequence::Split(BlockId id, int keep) {
  const int count = block(id).count();
  const bool in_place = block_count() >= kBlocksOfLongList;
  Block::Owner left = in_place ? Block::Owner() : Copy(id, 0, keep, SpareFor(keep));
  Block::Owner right = Copy(id, keep, count, SpareFor(keep));
  ReserveLink(id);
  Modify(id, [&](Block& block) { block.Erase(keep, count); });
  if (!in_place) Replace(id, std::move(left));
  long_list().tree.Recount(id);
  const BlockId right_id = Link(id, true, std::move(right));
  Reindex(block(right_id), 0, block(right_id).count(), id, right_id);
  return right_id;
}

void Sequence::Append(Block::Owner block) {
  if (size() == 0) {
    SetStorage(block.release());
    return;
  }
  const BlockId last = End(true).block;
  ReserveLink(last);
  Link(last, true, std::move(block));
}

void Sequence::ChangeInBlock(Place place, int gap, const Element& element) {
  const uint64_t old_mask = block(place.block).mask(place.index);
  const int index = gap > place.index ? gap - 1 : gap;
  if (index == place.index && element.mask == old_mask) return;
  if (listener() != nullptr) Announce(place, /*has_come=*/false);
  Modify(place.block, [&](Block& block) {
    if (index != place.index) block.Move(place.index, index, element.value);
    block.SetMask(index, element.mask);
  });
  if (is_long() && !schema_->CountAlike(old_mask, element.mask)) {
    long_list().tree.Count(place.block, old_mask, -1);
    long_list().tree.Count(place.block, element.mask, 1);
  }
  if (listener() != nullptr) Announce({place.block, index}, /*has_come=*/true);
}

void Sequence::ChangeMasks(FunctionRef<uint64_t(uint64_t)> change) {
  MEMLINK_CHECK(!schema_->has_relative_field());
  if (size() == 0) return;
  SetListener(nullptr);
  for (BlockId id = End(false).block; id != kNoBlock; id = Neighbour(id, true)) {
    Modify(id, [&](Block& block) {
      for (int i = 0; i < block.count(); ++i) block.SetMask(i, change(block.mask(i)));
    });
    GiveWay();
  }
}

void Sequence::Announce(Place place, bool has_come) const {
  const uint64_t before = ElementsBefore(place);
  const uint64_t after = size() - 1 - before;
  IntegerValue integer;
  has_come ? listener()->OnInsert(before, after, At(place, integer))
           : listener()->OnErase(before, after);
}

void Sequence::Erase(Place place) {
  if (is_long()) {
    if (listener() != nullptr) Announce(place, /*has_come=*/false);
    IntegerValue integer;
    const Element element = At(place, integer);
    UpdateIndex([&](ValueIndex& index) {
      if (IsIndexed(place.block)) index.Remove(ValueIndex::Fingerprint(element.value), place.block);
    });
    long_list().tree.Count(place.block, element.mask, -1);
    ++long_list().erased_since_compaction;
    ++long_list().erased_since_dissolving;
    long_list().thinned = place.block;
  }
  Modify(place.block, [&](Block& block) { block.Erase(place.index, place.index + 1); });
  DropIfEmpty(place.block);
}

void Sequence::Erase(BlockId id, const Block::Bitmap& bitmap) {
  const Block& home = block(id);
  const int count = home.count();
  if (listener() != nullptr) {
    const uint64_t first = long_list().tree.ElementsBefore(id);
    uint64_t gone = 0;
    ForEachBit(bitmap, count,
               [&](int i) { listener()->OnErase(first + i - gone++, size() - 1 - first - i); });
  }
  UpdateIndex([&](ValueIndex& index) {
    if (!IsIndexed(id)) return;
    // Hashing all first lets the table's cache misses overlap.
    std::array<uint32_t, Block::kMaxElements> fingerprints;
    size_t hashed = 0;
    ForEachBit(bitmap, count,
               [&](int i) { index.Prefetch(fingerprints[hashed++] = FingerprintAt(home, i)); });
    for (size_t i = 0; i < hashed; ++i) index.Remove(fingerprints[i], id);
  });
  Modify(id, [&](Block& block) { block.Erase(bitmap); });
  if (is_long()) {
    long_list().tree.Recount(id);
    long_list().erased_since_compaction += count - home.count();
  }
  DropIfEmpty(id);
}

void Sequence::Tally(const Block& block, int sign) {
  if (!is_long()) return;
  Usage& usage = long_list().usage;
  usage.visible += int64_t{sign} * block.visible();
  usage.tagged += int64_t{sign} * block.tagged();
  usage.blocks += sign;
  usage.slots += int64_t{sign} * block.capacity();
  usage.allocated_bytes += int64_t{sign} * block.bytes();
  usage.used_bytes += int64_t{sign} * block.used_bytes();
}

Block::Owner Sequence::Copy(BlockId id, int from, int to, int spare) const {
  Block::Owner copy = Block::Create(*schema_, block(id).ShapeOf(*schema_, from, to), spare);
  copy->Append(block(id), from, to);
  return copy;
}

void Sequence::Replace(BlockId id, Block::Owner block) {
  Tally(*Get(id), -1);
  Tally(*block, 1);
  Free(Get(id));
  if (is_long()) {
    long_list().tree.Replace(id, block.release());
  } else {
    SetStorage(block.release());
  }
}

void Sequence::ReserveLink(BlockId beside) {
  if (!is_long()) {
    Block* first = only();
    SetStorage(*std::pmr::polymorphic_allocator<>(schema_->memory())
                    .new_object<LongList>(*schema_, first));
    Tally(*first, 1);
  }
  long_list().tree.Reserve(beside);
}

BlockId Sequence::Link(BlockId beside, bool after, Block::Owner block) {
  Tally(*block, 1);
  return long_list().tree.Link(beside, after, block.release());
}

void Sequence::DropIfEmpty(BlockId id) {
  Block* block = Get(id);
  if (block->count() != 0) return;
  if (block_count() == 1) {
    if (is_long()) GiveUpTree();
    SetStorage(nullptr);
  } else {
    if (long_list().compact_next == id) long_list().compact_next = Neighbour(id, true);
    Tally(*block, -1);
    long_list().tree.Unlink(id);
  }
  Free(block);
}

// The tree must be down to one block. This also ends a snapshot.
void Sequence::GiveUpTree() {
  const BlockId id = long_list().tree.End(false);
  SaveForSnapshot(id);
  LongList* old = &long_list();
  SetStorage(Get(id));
  std::pmr::polymorphic_allocator<>(schema_->memory()).delete_object(old);
}

bool Sequence::BuildIndexStep() {
  if (!is_long() || has_index()) return false;
  if (!long_list().index) long_list().index.emplace(long_list().tree, &long_list().index_account);
  const BlockId id = long_list().indexed_below++;
  if (long_list().tree.Contains(id)) Reindex(block(id), 0, block(id).count(), kNoBlock, id);
  if (!long_list().index) throw std::bad_alloc();
  if (long_list().indexed_below == long_list().tree.id_limit())
    long_list().indexed_below = kNoBlock;
  return !has_index();
}

void Sequence::DropIndex() {
  if (!is_long()) return;
  long_list().index.reset();
  long_list().indexed_below = 0;
}

void Sequence::Reindex(const Block& block, int first, int end, BlockId from, BlockId to) {
  UpdateIndex([&](ValueIndex& index) {
    // Hashing a batch ahead lets the table's cache misses overlap.
    constexpr int kBatch = 32;
    for (; first < end; first += kBatch) {
      const int count = std::min(kBatch, end - first);
      std::array<uint32_t, kBatch> fingerprints;
      for (int i = 0; i < count; ++i) {
        fingerprints[i] = FingerprintAt(block, first + i);
        index.Prefetch(fingerprints[i]);
      }
      for (int i = 0; i < count; ++i) {
        if (IsIndexed(from) && IsIndexed(to)) {
          index.Move(fingerprints[i], from, to);
        } else if (IsIndexed(from)) {
          index.Remove(fingerprints[i], from);
        } else if (IsIndexed(to)) {
          index.Add(fingerprints[i], to);
        }
      }
    }
  });
}

void Sequence::CheckInvariants() const {
  if (size() == 0) {
    MEMLINK_CHECK(storage_ == nullptr);
    return;
  }
  if (is_long()) long_list().tree.CheckInvariants();
  Usage sum;
  OrderCheck order(*schema_);
  for (BlockId id = End(false).block; id != kNoBlock; id = Neighbour(id, true)) {
    const Block& each = block(id);
    MEMLINK_CHECK(each.count() >= 1 && each.count() <= each.capacity());
    MEMLINK_CHECK(each.capacity() <= schema_->block_elements());
    MEMLINK_CHECK(Block::Fits(*schema_, each.ShapeOf(*schema_, 0, each.count())));
    std::unordered_map<uint32_t, uint32_t> fingerprints;
    int tagged = 0;
    for (int i = 0; i < each.count(); ++i) {
      MEMLINK_CHECK(!schema_->is_ordered() || order.Admits(each, i));
      tagged += static_cast<int>(each.mask(i) & kTagBit);
      if (is_long() && long_list().index) ++fingerprints[FingerprintAt(each, i)];
    }
    MEMLINK_CHECK(tagged == each.tagged());
    for (const auto& [fingerprint, count] : fingerprints) {
      MEMLINK_CHECK(long_list().index->CountIn(fingerprint, id) == (IsIndexed(id) ? count : 0));
    }
    sum.visible += each.visible();
    sum.tagged += tagged;
    sum.slots += each.capacity();
    sum.used_bytes += each.used_bytes();
  }
  const Usage kept = usage();
  MEMLINK_CHECK(kept.visible == sum.visible && kept.tagged == sum.tagged);
  MEMLINK_CHECK(kept.slots == sum.slots && kept.used_bytes == sum.used_bytes);
  MEMLINK_CHECK(kept.blocks == block_count());
}

}  // namespace memlink
