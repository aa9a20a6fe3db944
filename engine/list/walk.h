// The one traversal behind every read: the elements that pass a filter, in either direction.
#pragma once

#include <cstdint>
#include <optional>

#include "base/function_ref.h"
#include "engine/list/budget.h"
#include "engine/list/filter.h"
#include "engine/list/sequence.h"

namespace memlink {

// Fails with kTooLarge if the reply has grown beyond its limit.
Status CheckReplySize(const ReplySink& sink);

// Steps over whole subtrees where their counts allow, and scans masks where they do not. Use it for
// one call.
class Walk {
 public:
  // Gets a block and a bit for each of its `passed` elements. Returns whether to go on.
  using Visit = FunctionRef<bool(BlockId, const Block&, const Block::Bitmap&, int passed)>;

  // Starts at `gap`, or else at the end that it walks away from.
  Walk(const Sequence& sequence, const Filter& filter, bool backwards, std::optional<Place> gap,
       Budget& budget)
      : sequence_(sequence), filter_(filter), backwards_(backwards), gap_(gap), budget_(budget) {}

  // Each fails with kSlow if the budget runs out.
  Status Count(uint64_t& count);
  Status Page(uint64_t skip, uint64_t count, ReplySink& sink);
  Status First(Place& place, bool& found);
  Status ForEachBlock(uint64_t skip, Visit visit);

 private:
  static constexpr size_t kBatch = 128;
  using Counts = std::array<uint32_t, BlockTree::kFanout>;

  // These return whether to go on.
  bool WalkNode(const BlockTree::Node& node, int slot, Visit visit);
  bool WalkBlock(BlockId id, const Block& block, std::optional<int> gap, Visit visit);
  bool Spend(int64_t units) { return !(over_budget_ = !budget_.Spend(units)); }
  // Gives a page the block's elements without a bitmap, if the sink takes them so.
  bool TakeRun(const Block& block, std::optional<int> gap);
  bool Flush();
  // For each child, at least as many as pass. `scratch` may hold the result.
  const uint32_t* Bounds(const BlockTree::Node& node, Counts& scratch) const;
  // Sets `clipped` to `bounds`, with 0 for the children that lie outside the filter's order keys.
  // Returns a bit for each child that lies wholly within them.
  uint32_t Clip(const BlockTree::Node& node, const uint32_t* bounds, Counts& clipped) const;

  const Sequence& sequence_;
  const Filter& filter_;
  const bool backwards_;
  const std::optional<Place> gap_;
  Budget& budget_;
  const int only_column_ = filter_.only_column();
  uint64_t skip_ = 0;
  uint64_t wanted_ = UINT64_MAX;  // How many more elements will be taken.
  bool over_budget_ = false;

  // Of a page.
  ReplySink* sink_ = nullptr;
  size_t batched_ = 0;
  union {
    Element batch_[kBatch];
    IntegerElement integers_[kBatch];  // In an integer list.
  };
};

}  // namespace memlink
