// Finds the first block that holds a value.
#include "engine/list/value_index.h"

#include <algorithm>
#include <array>

#include "base/check.h"

namespace memlink {

void ValueIndex::Add(uint32_t fingerprint, BlockId block) {
  if (Crowd* crowd = CrowdOf(fingerprint)) return Join(*crowd, block);
  if (table_.Insert(fingerprint, IdOf(block)) > kMaxInTable) FormCrowd(fingerprint);
}

void ValueIndex::FormCrowd(uint32_t fingerprint) {
  const FingerprintTable::Ids ids = table_.Find(fingerprint);
  std::array<BlockId, kMaxInTable + 1> blocks;
  for (uint32_t i = 0; i < blocks.size(); ++i) blocks[i] = BlockOf(ids[i]);
  std::ranges::sort(blocks, [&](BlockId a, BlockId b) { return tree_.IsBefore(a, b); });
  Run& run = crowds_[fingerprint].emplace_back();
  run.reserve(blocks.size());
  for (const BlockId block : blocks) {
    if (run.empty() || run.back().block != block) run.push_back({block, 0});
    ++run.back().count;
    table_.Erase(fingerprint, IdOf(block));
  }
  table_.Insert(fingerprint, kCrowded);
}

ValueIndex::Crowd* ValueIndex::CrowdOf(uint32_t fingerprint) {
  if (crowds_.empty()) return nullptr;
  const FingerprintTable::Ids ids = table_.Find(fingerprint);
  return !ids.empty() && ids[0] == kCrowded ? &crowds_.at(fingerprint) : nullptr;
}

void ValueIndex::Remove(uint32_t fingerprint, BlockId block) {
  Crowd* crowd = CrowdOf(fingerprint);
  if (crowd == nullptr) return table_.Erase(fingerprint, IdOf(block));
  Leave(*crowd, block);
  if (crowd->empty()) {
    crowds_.erase(fingerprint);
    table_.Erase(fingerprint, kCrowded);
  }
}

void ValueIndex::Move(uint32_t fingerprint, BlockId from, BlockId to) {
  Crowd* crowd = CrowdOf(fingerprint);
  if (crowd == nullptr) return table_.Replace(fingerprint, IdOf(from), IdOf(to));
  Join(*crowd, to);
  Leave(*crowd, from);
}

void ValueIndex::Find(uint32_t fingerprint, BlockId start, FunctionRef<bool(BlockId)> holds) const {
  const FingerprintTable::Ids ids = table_.Find(fingerprint);
  if (ids.empty()) return;
  if (ids[0] == kCrowded) {
    const Crowd& crowd = crowds_.at(fingerprint);
    for (Seat seat = start != kNoBlock ? FindSeat(crowd, start) : Seat{}; seat.run < crowd.size();
         ++seat.run, seat.index = 0) {
      for (const Member& member : std::span(crowd[seat.run]).subspan(seat.index)) {
        if (holds(member.block)) return;
      }
    }
    return;
  }
  // The first block nearly always holds it, so they are not sorted.
  for (BlockId tried = start != kNoBlock ? tree_.Neighbour(start, false) : kNoBlock;;) {
    BlockId first = kNoBlock;
    for (uint32_t i = 0; i < ids.size(); ++i) {
      const BlockId block = BlockOf(ids[i]);
      if ((tried == kNoBlock || tree_.IsBefore(tried, block)) &&
          (first == kNoBlock || tree_.IsBefore(block, first))) {
        first = block;
      }
    }
    if (first == kNoBlock || holds(first)) return;
    tried = first;
  }
}

uint32_t ValueIndex::CountIn(uint32_t fingerprint, BlockId block) const {
  const FingerprintTable::Ids ids = table_.Find(fingerprint);
  if (ids.empty() || ids[0] != kCrowded) {
    uint32_t count = 0;
    for (uint32_t i = 0; i < ids.size(); ++i) count += ids[i] == IdOf(block) ? 1 : 0;
    return count;
  }
  const Crowd& crowd = crowds_.at(fingerprint);
  const Seat seat = FindSeat(crowd, block);
  return seat.taken ? crowd[seat.run][seat.index].count : 0;
}

ValueIndex::Seat ValueIndex::FindSeat(const Crowd& crowd, BlockId block) const {
  const auto run = std::partition_point(crowd.begin(), crowd.end() - 1, [&](const Run& other) {
    return tree_.IsBefore(other.back().block, block);
  });
  const auto member = std::partition_point(run->begin(), run->end(), [&](const Member& other) {
    return tree_.IsBefore(other.block, block);
  });
  return {static_cast<size_t>(run - crowd.begin()), static_cast<size_t>(member - run->begin()),
          member != run->end() && member->block == block};
}

void ValueIndex::Join(Crowd& crowd, BlockId block) {
  if (crowd.empty()) crowd.emplace_back();
  const Seat seat = FindSeat(crowd, block);
  Run& run = crowd[seat.run];
  if (seat.taken) {
    ++run[seat.index].count;
    return;
  }
  if (run.size() == run.capacity()) run.reserve(run.size() + run.size() / 8 + 1);
  run.insert(run.begin() + static_cast<ptrdiff_t>(seat.index), {block, 1});
  if (run.size() == kMaxRunSize) {
    Run upper(run.begin() + kMaxRunSize / 2, run.end(), run.get_allocator());
    run.resize(kMaxRunSize / 2);
    run.shrink_to_fit();
    crowd.insert(crowd.begin() + static_cast<ptrdiff_t>(seat.run) + 1, std::move(upper));
  }
}

void ValueIndex::Leave(Crowd& crowd, BlockId block) {
  const Seat seat = FindSeat(crowd, block);
  MEMLINK_CHECK(seat.taken);
  Run& run = crowd[seat.run];
  if (--run[seat.index].count != 0) return;
  run.erase(run.begin() + static_cast<ptrdiff_t>(seat.index));
  if (run.empty()) {
    crowd.erase(crowd.begin() + static_cast<ptrdiff_t>(seat.run));
  } else if (run.size() < run.capacity() / 2) {
    run.shrink_to_fit();
  }
}

}  // namespace memlink
