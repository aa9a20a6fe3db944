// A key-value item as it lies in its chunk.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <string_view>

#include "engine/base/cold_store.h"
#include "engine/base/item_record.h"
#include "engine/base/namespace_file.h"

namespace memlink {

//   | members | key | 0 | value |
//   | members | key | 0 | value | padding to 8 bytes | CAS field |
//
// Only an item that is made for an explicit CAS value has the second form. The first is never
// larger than in memcached. The key, the value and the flags do not change once the item is stored.
//
// A *cold* item is in the table, but lies outside the slabs, and has a ColdValue for its value.
struct Item {
  // The marks beyond those of an ItemRecord.
  static constexpr uint8_t kLoggedMarks = ItemRecord::kStale | ItemRecord::kWon;
  static constexpr uint8_t kFetched = 4;
  static constexpr uint8_t kSaved = 8;  // The running snapshot has it, or does not need it.
  // The table's reference, which it holds while the item is linked. Each other one counts 1.
  static constexpr uint32_t kLinked = uint32_t{1} << 31;

  struct Shape {
    size_t key_size;
    size_t value_size;
    bool has_cas_field = false;
  };

  // Durable values are at most 1 MiB.
  struct [[gnu::packed]] ColdValue {
    uint64_t id : 56;
    uint64_t bytes : 24;
  };

  static constexpr size_t SizeFor(Shape shape) {
    const size_t size = offsetof(Item, key_size) + 1 + shape.key_size + 1 + shape.value_size;
    return shape.has_cas_field ? ((size + 7) & ~size_t{7}) + sizeof(uint64_t) : size;
  }

  char* key_bytes() { return reinterpret_cast<char*>(&key_size + 1); }
  std::string_view key() const { return {reinterpret_cast<const char*>(&key_size + 1), key_size}; }
  void SetKey(std::string_view key) { key_bytes()[key.copy(key_bytes(), key.size())] = '\0'; }
  char* value_bytes() { return key_bytes() + key_size + 1; }
  std::string_view value() const { return {key().data() + key_size + 1, value_size}; }
  Shape shape() const { return {key_size, value_size, has_cas_field}; }
  size_t size() const { return SizeFor(shape()); }
  // Needs its stripe's lock.
  bool is_cold() const { return slab_class == 0 && (references & kLinked) != 0; }
  // Of an item that is or was cold.
  ColdRecord cold_record() const {
    ColdValue cold;
    std::memcpy(&cold, value().data(), sizeof cold);
    return {cold.id, cold.bytes, 1};
  }
  // The size that it has in memory.
  size_t loaded_size() const {
    return is_cold() ? SizeFor({key_size, cold_record().bytes, has_cas_field}) : size();
  }
  // Takes all that another item has beside its key, its value and its place.
  void CopyStateOf(const Item& other) {
    serial = other.serial.load();
    set_explicit_cas(other.explicit_cas());
    expires = other.expires.load();
    accessed = other.accessed.load();
    uses = other.uses.load();
    flags = other.flags;
    marks = other.marks;
  }
  // Makes the value of the kept bytes of `old`, with `middle` between them.
  void Splice(std::string_view old, KeptBytes kept, std::string_view middle) {
    char* out = value_bytes();
    for (const std::string_view part :
         {old.substr(0, kept.front), middle, old.substr(old.size() - kept.back)})
      out += part.copy(out, part.size());
  }

  // What clients see and compare.
  uint64_t cas() const {
    const uint64_t cas = explicit_cas();
    return cas != 0 ? cas : serial.load();
  }
  // 0 is none, which any item can hold.
  uint64_t explicit_cas() const { return has_cas_field ? cas_field().load() : 0; }
  bool CanHold(uint64_t explicit_cas) const { return has_cas_field || explicit_cas == 0; }
  void set_explicit_cas(uint64_t cas) {
    if (has_cas_field) cas_field().store(cas);
  }
  std::atomic_ref<uint64_t> cas_field() const {
    char* end = reinterpret_cast<char*>(const_cast<Item*>(this)) + size();
    return std::atomic_ref(reinterpret_cast<uint64_t*>(end)[-1]);
  }

  // Whether a patch that fits this item can be applied to it in place.
  bool IsRenewedBy(const ItemRecord& patch) const {
    return patch.kept.size() == value_size && patch.value.empty() && CanHold(patch.explicit_cas);
  }
  ItemRecord record() const {
    return {.kind = ItemRecord::Kind::kPut,
            .key = key(),
            .value = value(),
            .flags = flags,
            .expires = expires,
            .serial = serial,
            .explicit_cas = explicit_cas(),
            .marks = static_cast<uint8_t>(marks & kLoggedMarks)};
  }

  Item* next = nullptr;  // In its hash chain, or among its page's free chunks.
  Item* newer = nullptr;
  Item* older = nullptr;
  std::atomic<uint64_t> serial = 0;      // See ItemRecord.
  std::atomic<uint32_t> expires = 0;     // By the LifetimeClock; 0 is never.
  std::atomic<uint32_t> references = 0;  // kLinked changes under its stripe's lock.
  std::atomic<uint32_t> accessed = 0;    // By the same clock.
  uint32_t value_size : 31 = 0;
  bool has_cas_field : 1 = false;
  uint32_t flags = 0;
  // These two are under its Lru's lock.
  bool is_protected : 1 = false;
  NamespaceId namespace_id : kNamespaceIdBits = 0;  // The one that it is counted in.
  std::atomic<uint8_t> uses = 0;                    // Recent reads, up to Lru::kMaxUses.
  uint8_t marks = 0;                                // Under its stripe's lock.
  uint8_t slab_class = 0;  // 0 for an item outside the slabs, which a client cannot store.
  uint8_t key_size = 0;
};
static_assert(Item::SizeFor({0, 0}) == 59);

}  // namespace memlink
