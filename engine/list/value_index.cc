// Finds the first block that holds a value.
#include "engine/list/value_index.h"

#include <algorithm>

#include "base/check.h"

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
  const std::span<Entry> entries = table_.Find(fingerprint);
  if (entries.empty() || (entries[0].id != kCrowded && entries.size() < kMaxInTable)) {
    table_.Insert(fingerprint, block);
    return;
  }
  if (entries[0].id != kCrowded) FormCrowd(entries);
  Join(crowds_.at(fingerprint), block);
}

void ValueIndex::FormCrowd(std::span<Entry> entries) {
  std::sort(entries.begin(), entries.end(),
            [&](const Entry& a, const Entry& b) { return tree_.IsBefore(a.id, b.id); });
  Run& run = crowds_[entries[0].fingerprint].emplace_back();
  run.reserve(entries.size() + 1);
  for (const Entry& entry : entries) {
    if (run.empty() || run.back().block != entry.id) run.push_back({entry.id, 0});
    ++run.back().count;
  }
  entries[0].id = kCrowded;
  table_.Erase(entries.subspan(1));
}

void ValueIndex::Remove(uint32_t fingerprint, BlockId block) {
  const std::span<Entry> entries = table_.Find(fingerprint);
  MEMLINK_CHECK(!entries.empty());
  if (entries[0].id != kCrowded) {
    table_.Erase({EntryOf(entries, block), 1});
    return;
  }
  const auto crowd = crowds_.find(fingerprint);
  Leave(crowd->second, block);
  if (crowd->second.empty()) {
    crowds_.erase(crowd);
    table_.Erase(entries);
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

void ValueIndex::Find(uint32_t fingerprint, BlockId start, FunctionRef<bool(BlockId)> holds) const {
  const std::span<Entry> entries = table_.Find(fingerprint);
  if (entries.empty()) return;
  if (entries[0].id == kCrowded) {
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
    for (const Entry& entry : entries) {
      if ((tried == kNoBlock || tree_.IsBefore(tried, entry.id)) &&
          (first == kNoBlock || tree_.IsBefore(entry.id, first))) {
        first = entry.id;
      }
    }
    if (first == kNoBlock || holds(first)) return;
    tried = first;
  }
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
