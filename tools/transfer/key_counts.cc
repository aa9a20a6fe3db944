// A count for each of any number of keys, in constant memory.
#include "tools/transfer/key_counts.h"

#include <utility>

namespace memlink::transfer {

Status KeyCounts::Add(std::string_view key, uint64_t count, uint64_t& before) {
  if (used_ >= slots_ / 2) MEMLINK_TRY(Grow());
  return AddSlot({{Checksum(key, seed_), Checksum(key, ~seed_)}, count}, before);
}

Status KeyCounts::AddSlot(Slot added, uint64_t& before) {
  for (uint64_t place = added.hash[0] % slots_;; place = (place + 1) % slots_) {
    Slot slot;
    MEMLINK_TRY(file_.Read(place * sizeof slot, {reinterpret_cast<char*>(&slot), sizeof slot}));
    if (slot.count != 0 && slot.hash != added.hash) continue;
    before = slot.count;
    used_ += before == 0 ? 1 : 0;
    added.count += before;
    return file_.Write(place * sizeof added, {reinterpret_cast<char*>(&added), sizeof added});
  }
}

Status KeyCounts::Grow() {
  const TempFile old = std::exchange(file_, {});
  const uint64_t old_slots = std::exchange(slots_, slots_ * 4);
  used_ = 0;
  std::array<Slot, 1024> run;
  for (uint64_t first = 0; first < old_slots; first += run.size()) {
    MEMLINK_TRY(old.Read(first * sizeof(Slot), {reinterpret_cast<char*>(run.data()), sizeof run}));
    for (const Slot& slot : run) {
      uint64_t before = 0;
      if (slot.count != 0) MEMLINK_TRY(AddSlot(slot, before));
    }
  }
  return {};
}

}  // namespace memlink::transfer
