// A count for each of any number of keys, in constant memory.
#pragma once

#include <array>
#include <cstdint>
#include <string_view>

#include "base/hash.h"
#include "tools/transfer/temp_file.h"

namespace memlink::transfer {

// A hash table with linear probing in a temporary file. It knows a key by a hash of 128 bits, and
// takes 48 to 192 bytes of the file for each key.
class KeyCounts {
 public:
  // Adds `count`, which is not 0, to the key's count. `before` gets what that count was.
  Status Add(std::string_view key, uint64_t count, uint64_t& before);

 private:
  struct Slot {
    std::array<uint64_t, 2> hash = {};
    uint64_t count = 0;  // 0 in a free slot.
  };

  Status AddSlot(Slot added, uint64_t& before);
  Status Grow();

  const uint64_t seed_ = RandomId();
  TempFile file_;
  uint64_t slots_ = 1024;
  uint64_t used_ = 0;
};

}  // namespace memlink::transfer
