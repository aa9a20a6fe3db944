// Finds the first block that holds a value.
#include "engine/list/value_index.h"

#include <algorithm>
#include <array>

#include "common/check.h"

namespace memlink {
namespace {

using Entry = FingerprintTable::Entry;

Entry* EntryOf(std::span<Entry> entries, BlockId block) {
  const auto entry =
      std::find_if(entries.begin(), entries.end(), [&](Entry& e) { return e.id == block; });
  MEMLINK_CHECK(entry != entries.end());
  return &*entry;
}

}  // namespace

void ValueIndex::Add(uint32_t fingerprint, BlockId block) {
  std::span<Entry> entries = table_.Find(fingerprint);
  if (entries.empty() || (entries[0].id != kCrowded && entries.size() < kMaxInTable)) {
    table_.Insert(fingerprint, block);
    return;
  }
  Crowd& crowd = crowds_[fingerprint];
  Join(crowd, block);
  if (entries[0].id == kCrowded) return;
  for (const Entry& entry : entries) Join(crowd, entry.id);
  for (; entries.size() > 1; entries = table_.Find(fingerprint)) table_.Erase(&entries.back());
  entries[0].id = kCrowded;
}

void ValueIndex::Remove(uint32_t fingerprint, BlockId block) {
  const std::span<Entry> entries = table_.Find(fingerprint);
  MEMLINK_CHECK(!entries.empty());
  if (entries[0].id != kCrowded) {
    table_.Erase(EntryOf(entries, block));
    return;
  }
  const auto crowd = crowds_.find(fingerprint);
  Leave(crowd->second, block);
  if (crowd->second.empty()) {
    crowds_.erase(crowd);
    table_.Erase(entries.data());
  }
}

void ValueIndex::Move(uint32_t fingerprint, BlockId from, BlockId to) {
  const std::span<Entry> entries = table_.Find(fingerprint);
  MEMLINK_CHECK(!entries.empty());
  if (entries[0].id != kCrowded) {
    EntryOf(entries, from)->id = to;
    return;
  }
  Crowd& crowd = crowds_.at(fingerprint);
  Join(crowd, to);
  Leave(crowd, from);
}

BlockId ValueIndex::Find(uint32_t fingerprint, FunctionRef<bool(BlockId)> holds) const {
  const std::span<Entry> entries = table_.Find(fingerprint);
  if (entries.empty()) return kNoBlock;
  if (entries[0].id == kCrowded) {
    for (const Run& run : crowds_.at(fingerprint)) {
      for (const Member& member : run) {
        if (holds(member.block)) return member.block;
      }
    }
    return kNoBlock;
  }
  std::array<BlockId, kMaxInTable> blocks;
  for (size_t i = 0; i < entries.size(); ++i) {
    size_t place = i;
    for (; place > 0 && tree_.IsBefore(entries[i].id, blocks[place - 1]); --place) {
      blocks[place] = blocks[place - 1];
    }
    blocks[place] = entries[i].id;
  }
  for (size_t i = 0; i < entries.size(); ++i) {
    if (holds(blocks[i])) return blocks[i];
  }
  return kNoBlock;
}

uint32_t ValueIndex::CountIn(uint32_t fingerprint, BlockId block) const {
  const std::span<Entry> entries = table_.Find(fingerprint);
  if (entries.empty() || entries[0].id != kCrowded) {
    return std::count_if(entries.begin(), entries.end(), [&](Entry& e) { return e.id == block; });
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
  run.insert(run.begin() + static_cast<ptrdiff_t>(seat.index), {block, 1});
  if (run.size() == kMaxRunSize) {
    Run upper(run.begin() + kMaxRunSize / 2, run.end(), run.get_allocator());
    run.resize(kMaxRunSize / 2);
    crowd.insert(crowd.begin() + static_cast<ptrdiff_t>(seat.run) + 1, std::move(upper));
  }
}

void ValueIndex::Leave(Crowd& crowd, BlockId block) {
  const Seat seat = FindSeat(crowd, block);
  MEMLINK_CHECK(seat.taken);
  Run& run = crowd[seat.run];
  if (--run[seat.index].count != 0) return;
  run.erase(run.begin() + static_cast<ptrdiff_t>(seat.index));
  if (run.empty()) crowd.erase(crowd.begin() + static_cast<ptrdiff_t>(seat.run));
}

}  // namespace memlink
