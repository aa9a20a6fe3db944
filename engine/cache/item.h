// A key-value item as it lies in its chunk.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <string_view>

namespace memlink {

//   | members | key | 0 | value |
//
// The key, the value and the flags do not change once the item is stored.
struct Item {
  static constexpr size_t SizeFor(size_t key_size, size_t value_size) {
    return offsetof(Item, key_size) + 1 + key_size + 1 + value_size;
  }

  char* key_bytes() { return reinterpret_cast<char*>(&key_size + 1); }
  std::string_view key() const { return {reinterpret_cast<const char*>(&key_size + 1), key_size}; }
  char* value_bytes() { return key_bytes() + key_size + 1; }
  std::string_view value() const { return {key().data() + key_size + 1, value_size}; }
  size_t size() const { return SizeFor(key_size, value_size); }

  Item* next = nullptr;  // In its hash chain, or among its page's free chunks.
  Item* newer = nullptr;
  Item* older = nullptr;
  std::atomic<uint64_t> cas = 0;
  std::atomic<uint32_t> exptime = 0;     // By the host's clock; 0 is never.
  std::atomic<uint32_t> references = 0;  // The table holds one while the item is linked.
  uint32_t value_size = 0;
  uint32_t flags = 0;
  std::atomic<bool> linked = false;  // Changes under its stripe's lock.
  std::atomic<bool> used = false;    // Read since it last came round for eviction.
  uint8_t slab_class = 0;
  uint8_t key_size = 0;
};

}  // namespace memlink
