// Brings into the processor's cache what several coming commands will need of one list.
#include "engine/list/list_prefetcher.h"

#include <algorithm>
#include <numeric>

#include "base/prefetch.h"

namespace memlink {
namespace {

// The ends of a list are in the cache if they are used.
constexpr uint64_t kNearEnd = 256;
// More would push out what the commands before it need.
constexpr uint64_t kMaxPrefetchedRows = 128;

}  // namespace

void ListPrefetcher::ExpectPage(int column, uint64_t skip, bool backwards, uint64_t rows) {
  const Node* root = tree_.root();
  if (skip < kNearEnd || rows == 0) return;
  const uint64_t total =
      std::accumulate(root->column(column), root->column(column) + root->size, uint64_t{0});
  if (skip >= total) return;
  const auto most = static_cast<int64_t>(std::min(rows, kMaxPrefetchedRows));
  positions_[position_count_++] = {
      root, column, backwards ? total - 1 - skip : skip, backwards ? -most : most, 0, 0};
}

void ListPrefetcher::ExpectInsert(uint64_t position, uint64_t mask) {
  if (position >= kNearEnd && position < sequence_.visible())
    positions_[position_count_++] = {tree_.root(), 0, position - 1, 0, mask, 0};
}

void ListPrefetcher::ExpectOrdered(const Element& element) { ordered_[ordered_count_++] = element; }

void ListPrefetcher::ExpectValue(std::string_view value, bool searched) {
  if (sequence_.schema().options().sorted) {
    ExpectOrdered({value, 0});
  } else if (sequence_.has_index()) {
    values_[value_count_++] = {value, searched, 0, kNoBlock};
  }
}

bool ListPrefetcher::Run() {
  const std::span positions(positions_.data(), position_count_);
  if (!positions.empty()) Descend(positions);
  if (value_count_ != 0) FollowIndex({values_.data(), value_count_});
  if (ordered_count_ != 0) FollowOrder({ordered_.data(), ordered_count_});
  for (const Position& position : positions) Arrive(position);
  return position_count_ + value_count_ + ordered_count_ != 0;
}

// All blocks are equally deep.
void ListPrefetcher::Descend(std::span<Position> positions) const {
  for (bool arrived = false; !arrived;) {
    arrived = positions[0].node->holds_blocks;
    for (Position& at : positions) {
      at.slot = at.node->Seek(at.column, at.skip);
      if (at.rows == 0) {
        sequence_.schema().ForEachColumn(
            at.mask, [&](int column) { Prefetch(at.node->column(column) + at.slot, 1); });
      }
      if (!arrived) {
        at.node = at.node->node(at.slot);
        BlockTree::PrefetchNode(at.node, at.column);
      } else if (at.rows == 0) {
        Prefetch(&tree_.home(at.node->ids()[at.slot]), sizeof(BlockTree::Home));
        Prefetch(at.node->block(at.slot), sizeof(Block));
      } else {
        BlockTree::PrefetchBlocks(
            *at.node, at.node->column(at.column), at.slot, at.rows > 0 ? 1 : -1,
            std::abs(at.rows) +
                (at.rows > 0 ? at.skip : at.node->column(at.column)[at.slot] - 1 - at.skip),
            at.column != 0);
      }
    }
  }
}

void ListPrefetcher::Arrive(const Position& at) const {
  // Which elements another column counts takes a scan to tell.
  if (at.column != 0) return;
  const Block& block = *at.node->block(at.slot);
  const auto index = static_cast<int>(at.skip);
  const int count = block.count();
  if (at.rows == 0) {
    2 * index < count ? block.PrefetchElements(0, index) : block.PrefetchElements(index, count);
    return;
  }
  const int end = index + static_cast<int>(at.rows);
  block.PrefetchElements(std::max(0, std::min(index, end)), std::min(count, std::max(index, end)));
  if (end > count && at.slot + 1 < at.node->size) {
    const Block& next = *at.node->block(at.slot + 1);
    next.PrefetchElements(0, std::min(next.count(), end - count));
  } else if (end < 0 && at.slot > 0) {
    const Block& previous = *at.node->block(at.slot - 1);
    previous.PrefetchElements(std::max(0, previous.count() + end), previous.count());
  }
}

void ListPrefetcher::FollowIndex(std::span<Value> values) const {
  const ValueIndex& index = sequence_.index();
  for (Value& one : values) index.Prefetch(one.fingerprint = ValueIndex::Fingerprint(one.value));
  for (Value& one : values) {
    if (one.searched) one.block = index.Guess(one.fingerprint);
    if (one.block != kNoBlock) Prefetch(&tree_.home(one.block), sizeof(BlockTree::Home));
  }
  for (const Value& one : values) {
    if (one.block == kNoBlock) continue;
    const BlockTree::Home& home = tree_.home(one.block);
    Prefetch(home.block, Block::kMaxBytes / 4);
    Prefetch(home.node, 1);
    Prefetch(home.node->UsualColumn(0) + home.slot, 1);
  }
}

// Runs the searches of BlockTree::Seek and Block::Seek side by side.
void ListPrefetcher::FollowOrder(std::span<const Element> elements) const {
  struct Search {
    const Node* node;
    int low;
    int high;
    const Block* block;

    int middle() const { return (low + high + 1) / 2; }
  };
  const Schema& schema = sequence_.schema();
  std::array<Search, kMaxPrefetchHints> room;
  const std::span searches(room.data(), elements.size());
  const auto for_each_open = [&](auto visit) {
    bool any = false;
    for (Search& search : searches) {
      if (search.low == search.high) continue;
      visit(search);
      any = true;
    }
    return any;
  };
  const auto narrow = [&](Search& search, int probe) {
    const int middle = search.middle();
    IntegerValue integer;
    const bool before =
        schema.Less(elements[&search - room.data()], search.block->element(probe, integer));
    search.high = before ? middle - 1 : search.high;
    search.low = before ? search.low : middle;
  };
  for (Search& search : searches) search.node = tree_.root();
  for (bool arrived = false; !arrived;) {
    arrived = searches[0].node->holds_blocks;
    for (size_t i = 0; i < searches.size(); ++i) {
      std::tie(searches[i].low, searches[i].high) =
          tree_.ChildrenFor(*searches[i].node, schema.TreeKey(elements[i]));
    }
    while (for_each_open([](Search& search) {
      Prefetch(search.block = search.node->FirstBlockUnder(search.middle()), 1);
    })) {
      for_each_open([](Search& search) { search.block->PrefetchElements(0, 1); });
      for_each_open([&](Search& search) { narrow(search, 0); });
    }
    for (Search& search : searches) {
      if (arrived) {
        Prefetch(&tree_.home(search.node->ids()[search.low]), sizeof(BlockTree::Home));
        Prefetch(search.block = search.node->block(search.low), Block::kUsualMaskBytes);
      } else {
        tree_.PrefetchKeys(search.node = search.node->node(search.low));
      }
    }
  }
  // The first steps tell which side an insert moves, and that holds the rest of the search.
  for (Search& search : searches) search = {nullptr, 0, search.block->count() - 1, search.block};
  for (int step = 0; step < 3; ++step) {
    for_each_open([](Search& search) {
      search.block->PrefetchElements(search.middle(), search.middle() + 1);
    });
    for_each_open([&](Search& search) { narrow(search, search.middle()); });
  }
  for (const Search& search : searches) {
    const int count = search.block->count();
    2 * search.high < count ? search.block->PrefetchElements(0, search.high + 1)
                            : search.block->PrefetchElements(search.low, count);
  }
}

}  // namespace memlink
