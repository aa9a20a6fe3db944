// A key-value item as it lies in its chunk.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <string_view>

#include "common/item_record.h"

namespace memlink {

//   | members | key | 0 | value |
//
// The key, the value and the flags do not change once the item is stored. It is never larger than
// in memcached.
struct Item {
  // The marks beyond those of an ItemRecord.
  static constexpr uint8_t kLoggedMarks = ItemRecord::kStale | ItemRecord::kWon;
  static constexpr uint8_t kFetched = 4;
  static constexpr uint8_t kSaved = 8;  // The running snapshot has it, or does not need it.

  static constexpr size_t SizeFor(size_t key_size, size_t value_size) {
    return offsetof(Item, key_size) + 1 + key_size + 1 + value_size;
  }

  char* key_bytes() { return reinterpret_cast<char*>(&key_size + 1); }
  std::string_view key() const { return {reinterpret_cast<const char*>(&key_size + 1), key_size}; }
  char* value_bytes() { return key_bytes() + key_size + 1; }
  std::string_view value() const { return {key().data() + key_size + 1, value_size}; }
  size_t size() const { return SizeFor(key_size, value_size); }
  ItemRecord record() const {
    return {ItemRecord::Kind::kPut,
            key(),
            value(),
            flags,
            expires,
            cas,
            static_cast<uint8_t>(marks & kLoggedMarks)};
  }

  Item* next = nullptr;  // In its hash chain, or among its page's free chunks.
  Item* newer = nullptr;
  Item* older = nullptr;
  std::atomic<uint64_t> cas = 0;
  std::atomic<uint32_t> expires = 0;     // A Unix time; 0 is never.
  std::atomic<uint32_t> references = 0;  // The table holds one while the item is linked.
  std::atomic<uint32_t> accessed = 0;    // A Unix time.
  uint32_t value_size = 0;
  uint32_t flags = 0;
  std::atomic<bool> linked = false;  // Changes under its stripe's lock.
  std::atomic<uint8_t> uses = 0;     // Recent reads, up to Lru::kMaxUses.
  uint8_t marks = 0;                 // Under its stripe's lock.
  bool is_protected = false;         // Under its Lru's lock.
  uint8_t slab_class = 0;            // 0 for an item outside the cache, which cannot be stored.
  uint8_t key_size = 0;
};
static_assert(Item::SizeFor(0, 0) == 59);

}  // namespace memlink
