// Moves the values of items to the cold store, and brings them back.
//
// A value never changes, so it is written and read under no lock. The two forms of the item are
// exchanged afterwards, if it is still there.
#include <optional>

#include "base/guarded.h"
#include "base/on_exit.h"
#include "engine/cache/cache.h"

namespace memlink {
namespace {

Item::Shape LoadedShapeOf(const Item& cold) {
  return {cold.key_size, cold.cold_record().bytes, cold.has_cas_field};
}

}  // namespace

bool Cache::MoveOut(const Item& item) {
  Item* cold = Slabs::AllocateOutside({item.key_size, sizeof(Item::ColdValue), item.has_cas_field});
  if (cold == nullptr) return false;
  ColdRecord record;
  const OnExit release([&] {
    options_.cold->Remove(record);
    Release(cold);
  });
  if (!options_.cold->Append(record, item.value()).ok()) return false;
  const Item::ColdValue value{record.id, record.bytes};
  cold->SetKey(item.key());
  std::memcpy(cold->value_bytes(), &value, sizeof value);
  Slot slot(*this, item.key());
  if (slot.item() != &item) return true;
  slot.Exchange(cold, /*is_protected=*/false);
  ghosts_.Add(slot.hash_, item.size());
  record = {};
  return true;
}

bool Cache::IsCold(std::string_view key) {
  const Slot slot(*this, key);
  return slot.item() != nullptr && slot.item()->is_cold() && !IsDead(*slot.item(), clock_.Now());
}

Status Cache::Load(std::string_view key) {
  const ColdStore::Clock::time_point start = ColdStore::Clock::now();
  Item* cold = nullptr;
  Item* loaded = nullptr;
  const OnExit release([&] {
    for (Item* item : {cold, loaded}) {
      if (item != nullptr) Release(item);
    }
  });
  return Guarded([&] {
    std::optional<ColdStore::Pin> pin;
    if (const Slot slot(*this, key); slot.item() != nullptr && slot.item()->is_cold()) {
      ++(cold = slot.item())->references;
      pin.emplace(*options_.cold, cold->cold_record());
    }
    if (!pin) return Status();
    // Without room, the read still spares the command that follows the wait for the disk.
    Item* const room = FindMemory(LoadedShapeOf(*cold));
    loaded = room != nullptr ? room : Slabs::AllocateOutside(LoadedShapeOf(*cold));
    if (loaded == nullptr) return Status(Code::kNoMemory);
    MEMLINK_TRY(ReadCold(*cold, *loaded));
    options_.cold->CountLoad(start);
    Slot slot(*this, key);
    if (room != nullptr && slot.item() == cold) slot.Exchange(room, NoteReturn(slot.hash_, *room));
    return Status();
  });
}

Status Cache::ReadCold(const Item& cold, Item& loaded) const {
  return Guarded([&] {
    std::string value;
    MEMLINK_TRY(options_.cold->Read(cold.cold_record(), 0, value));
    if (value.size() != loaded.value_size)
      return options_.cold->ReadFailure("an item is not as it was written");
    loaded.SetKey(cold.key());
    value.copy(loaded.value_bytes(), value.size());
    return Status();
  });
}

Status Cache::Slot::Hold(Item*& held) {
  if (!item_->is_cold()) {
    ++(held = item_)->references;
    return {};
  }
  held = Slabs::AllocateOutside(LoadedShapeOf(*item_));
  if (held == nullptr) return Status(Code::kNoMemory);
  held->CopyStateOf(*item_);
  Status status = cache_.ReadCold(*item_, *held);
  if (!status.ok()) cache_.Release(std::exchange(held, nullptr));
  return status;
}

void Cache::Slot::Exchange(Item* other_form, bool is_protected) {
  other_form->CopyStateOf(*item_);
  const NamespaceId id = cache_.QuotaOf(item_->key()).id;
  Unlink(Lru::Reason::kRemoved, 0);
  Link(other_form, is_protected, id);
}

}  // namespace memlink
