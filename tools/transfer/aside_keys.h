// The keys under which an import builds lists before it renames them.
#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <string_view>

#include "wire/bucket.h"

namespace memlink::transfer {

// Each object has keys of its own, so imports that run together do not meet.
class AsideKeys {
 public:
  AsideKeys();

  // It is in the bucket of `key`, as `rename` needs, however long that key is.
  std::string Of(std::string_view key) const;

 private:
  uint64_t id_;
  std::array<uint32_t, kBuckets> hash_tags_ = {};  // For each bucket, a number that falls in it.
};

}  // namespace memlink::transfer
