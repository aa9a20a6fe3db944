// The one traversal behind every read.
#include "engine/list/walk.h"

#include <fmt/format.h>

#include <algorithm>
#include <bit>

#include "base/prefetch.h"

namespace memlink {
namespace {

using Node = BlockTree::Node;

int WordCount(const Block& block) { return (block.count() + 63) / 64; }

// Clears the bits on the side of `gap` that the walk has left behind. Returns how many stay set.
int ClearBehind(Block::Bitmap& bitmap, int words, int gap, bool backwards) {
  int left = 0;
  for (int word = 0; word < words; ++word) {
    const uint64_t below = BitsBelow(gap - word * 64);
    bitmap[word] &= backwards ? below : ~below;
    left += std::popcount(bitmap[word]);
  }
  return left;
}

// Clears the first `skip` set bits in the direction of the walk. There must be more than that.
void ClearFirst(Block::Bitmap& bitmap, int words, int skip, bool backwards) {
  int word = backwards ? words - 1 : 0;
  for (; std::popcount(bitmap[word]) <= skip; word += backwards ? -1 : 1) {
    skip -= std::popcount(std::exchange(bitmap[word], 0));
  }
  for (; skip > 0; --skip) TakeBit(bitmap[word], backwards);
}

void AddIntegers(const ListOptions& options, std::span<const IntegerElement> rows,
                 ReplySink& sink) {
  if (rows.empty() || sink.AddRun(options, {rows.size(), rows.data()})) return;
  for (const IntegerElement& row : rows) {
    const IntegerValue value(row.number);
    const Element element{value.view(), row.mask};
    sink.AddRows(options, {&element, 1});
  }
}

}  // namespace

Status CheckReplySize(const ReplySink& sink) {
  if (sink.size() <= kMaxReplyBytes) return {};
  return {Code::kTooLarge,
          fmt::format("the reply would be over {} MiB; ask for fewer rows", kMaxReplyBytes >> 20)};
}

Status Walk::Count(uint64_t& count) {
  MEMLINK_TRY(ForEachBlock(UINT64_MAX, [](auto&&...) { return true; }));
  count = UINT64_MAX - skip_;
  return {};
}

Status Walk::Page(uint64_t skip, uint64_t count, ReplySink& sink) {
  if (count == 0) return {};
  wanted_ = count;
  sink_ = &sink;
  MEMLINK_TRY(
      ForEachBlock(skip, [&](BlockId, const Block& block, const Block::Bitmap& bitmap, int) {
        const int words = WordCount(block);
        for (int i = 0; i < words && wanted_ != 0; ++i) {
          const int word = backwards_ ? words - 1 - i : i;
          if (bitmap[word] == 0) continue;
          const size_t most = std::min<uint64_t>(wanted_, 64);
          if (batched_ + most > kBatch && !Flush()) return false;
          const auto gather = [&](auto* batch) {
            return block.Gather(word * 64, bitmap[word], backwards_, most, batch + batched_);
          };
          const size_t taken = sequence_.schema().is_integer() ? gather(integers_) : gather(batch_);
          batched_ += taken;
          wanted_ -= taken;
        }
        return wanted_ != 0;
      }));
  if (Flush()) return {};
  return over_budget_ ? Status(Code::kSlow) : CheckReplySize(sink);
}

Status Walk::First(Place& place, bool& found) {
  found = false;
  wanted_ = 1;
  return ForEachBlock(0, [&](BlockId id, const Block& block, const Block::Bitmap& bitmap, int) {
    int word = backwards_ ? WordCount(block) - 1 : 0;
    while (bitmap[word] == 0) word += backwards_ ? -1 : 1;
    uint64_t bits = bitmap[word];
    place = {id, word * 64 + TakeBit(bits, backwards_)};
    found = true;
    return false;
  });
}

// Returns whether to go on. A page of short values is never too large, and is paid for by now.
bool Walk::Flush() {
  const ListOptions& options = sequence_.schema().options();
  if (sequence_.schema().is_integer()) {
    AddIntegers(options, {integers_, std::exchange(batched_, 0)}, *sink_);
    return true;
  }
  const std::span<const Element> rows(batch_, std::exchange(batched_, 0));
  if (!rows.empty()) sink_->AddRows(options, rows);
  return !options.has_long_values() ||
         (Spend(static_cast<int64_t>(MostValueBytes(options, rows)) / Budget::kValueBytesCopied) &&
          sink_->size() <= kMaxReplyBytes);
}

bool Walk::TakeRun(const Block& block, std::optional<int> gap) {
  if (sink_ == nullptr || !block.AllPass(filter_) || !block.has_runs()) return false;
  const int ahead = backwards_ ? gap.value_or(block.count()) : block.count() - gap.value_or(0);
  if (static_cast<uint64_t>(ahead) <= skip_) return false;
  const int left = ahead - static_cast<int>(skip_);
  const auto count = static_cast<int>(std::min<uint64_t>(left, wanted_));
  const int from = backwards_ ? left - count : block.count() - left;
  block.PrefetchElements(from, from + count);
  Flush();
  if (!sink_->AddRun(sequence_.schema().options(), block.RunOf(from, from + count, backwards_)))
    return false;
  skip_ = 0;
  wanted_ -= count;
  return true;
}

Status Walk::ForEachBlock(uint64_t skip, Visit visit) {
  skip_ = skip;
  const BlockTree* tree = sequence_.tree();
  if (sequence_.size() == 0) return {};
  if (tree != nullptr && !gap_) {
    WalkNode(*tree->root(), backwards_ ? tree->root()->size - 1 : 0, visit);
  } else {
    const BlockId id = gap_ ? gap_->block : 0;
    bool go_on =
        WalkBlock(id, sequence_.block(id), gap_ ? std::optional(gap_->index) : std::nullopt, visit);
    const Node* node = tree != nullptr ? tree->home(id).node : nullptr;
    int slot = tree != nullptr ? static_cast<int>(tree->home(id).slot) : 0;
    for (; go_on && node != nullptr; node = node->parent) {
      go_on = WalkNode(*node, slot + (backwards_ ? -1 : 1), visit);
      slot = node->slot;
    }
  }
  return over_budget_ ? Status(Code::kSlow) : Status();
}

bool Walk::WalkNode(const Node& node, int slot, Visit visit) {
  Counts scratch;
  const uint32_t* bounds = Bounds(node, scratch);
  // The children whose bound is the number that pass.
  uint32_t exact = filter_.is_counted() ? UINT32_MAX : 0;
  if (filter_.tests_order()) {
    if (!Spend(std::ssize(filter_.order_keys()) / 2)) return false;
    exact &= Clip(node, bounds, scratch);
    bounds = scratch.data();
  }
  const int step = backwards_ ? -1 : 1;
  int blocks_ahead = 0;  // That are on their way into the cache.
  // The loop below would do the same, but more slowly.
  if (exact == UINT32_MAX && !backwards_) {
    uint64_t skip = skip_;
    for (const int size = node.size; slot < size && bounds[slot] <= skip; ++slot)
      skip -= bounds[slot];
    skip_ = skip;
  }
  for (; slot >= 0 && slot < node.size; slot += step) {
    if (bounds[slot] == 0 || ((exact >> slot & 1) != 0 && bounds[slot] <= skip_)) {
      skip_ -= bounds[slot];
    } else if (node.holds_blocks) {
      if (blocks_ahead-- == 0) {
        blocks_ahead = BlockTree::PrefetchBlocks(
                           node, bounds, slot, step,
                           filter_.is_counted() ? std::max(wanted_, skip_ + wanted_) : UINT64_MAX,
                           filter_.tests_fields()) -
                       1;
      }
      if (!WalkBlock(node.ids()[slot], *node.block(slot), std::nullopt, visit)) return false;
    } else {
      const Node& child = *node.node(slot);
      BlockTree::PrefetchNode(&child, std::max(only_column_, 0));
      const int64_t spent = budget_.spent();
      if (!WalkNode(child, backwards_ ? child.size - 1 : 0, visit)) return false;
      // Blocks pay for the node above them, but its counts may have ruled them all out.
      if (budget_.spent() == spent && !Spend(Budget::kNodeScan)) return false;
    }
  }
  return true;
}

bool Walk::WalkBlock(BlockId id, const Block& block, std::optional<int> gap, Visit visit) {
  const int64_t passes = 1 + (std::ssize(filter_.ranges()) + std::ssize(filter_.order_keys())) / 2;
  if (!Spend(passes * (1 + (block.used_mask_bytes() - 1) / Budget::kMaskBytesScanned)))
    return false;
  if (TakeRun(block, gap)) return wanted_ != 0;
  Block::Bitmap bitmap;
  int passed = block.Match(filter_, bitmap);
  if (gap) passed = ClearBehind(bitmap, WordCount(block), *gap, backwards_);
  if (static_cast<uint64_t>(passed) <= skip_) {
    skip_ -= passed;
    return true;
  }
  const auto skip = static_cast<int>(std::exchange(skip_, 0));
  if (skip != 0) ClearFirst(bitmap, WordCount(block), skip, backwards_);
  return visit(id, block, bitmap, passed - skip);
}

const uint32_t* Walk::Bounds(const Node& node, Counts& scratch) const {
  if (only_column_ >= 0) return node.column(only_column_);
  const int first_tag = filter_.selection() == Selection::kTagged ? 1 : 0;
  const int last_tag = filter_.selection() == Selection::kVisible ? 0 : 1;
  scratch.fill(UINT32_MAX);
  const int size = node.size;
  for (const Filter::Bound& bound : filter_.bounds()) {
    Counts sum{};
    for (uint64_t values = bound.values; values != 0; values &= values - 1) {
      for (int tag = first_tag; tag <= last_tag; ++tag) {
        const uint32_t* column =
            node.column(bound.first_column + 2 * std::countr_zero(values) + tag);
        for (int slot = 0; slot < size; ++slot) sum[slot] += column[slot];
      }
    }
    for (int slot = 0; slot < size; ++slot) scratch[slot] = std::min(scratch[slot], sum[slot]);
  }
  return scratch.data();
}

// A child's elements have keys from its own up to the next child's. The last child has no such end.
uint32_t Walk::Clip(const Node& node, const uint32_t* bounds, Counts& clipped) const {
  const std::span keys(sequence_.tree()->keys(node), node.size);
  uint32_t touched = 0;
  uint32_t inside = 0;
  for (const auto [low, high] : filter_.order_keys()) {
    const auto first =
        static_cast<int>(std::ranges::count_if(keys, [low = low](auto key) { return key < low; }));
    const auto end = static_cast<int>(
        std::ranges::count_if(keys, [high = high](auto key) { return key <= high; }));
    touched |= BitsBetween(first - 1, end);
    inside |= BitsBetween(first, end - 1);
  }
  for (int slot = 0; slot < node.size; ++slot)
    clipped[slot] = (touched >> slot & 1) != 0 ? bounds[slot] : 0;
  return inside;
}

}  // namespace memlink
