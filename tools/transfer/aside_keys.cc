// The keys under which an import builds lists before it renames them.
#include "tools/transfer/aside_keys.h"

#include <fmt/format.h>

#include "base/hash.h"

namespace memlink::transfer {

AsideKeys::AsideKeys() : id_(RandomId()) {
  for (uint32_t number = 1, missing = kBuckets; missing != 0; ++number) {
    uint32_t& tag = hash_tags_[BucketOf(fmt::to_string(number))];
    if (tag != 0) continue;
    tag = number;
    --missing;
  }
}

std::string AsideKeys::Of(std::string_view key) const {
  return fmt::format("memlink-import:{:016x}:{:016x}{{{}}}", id_, Checksum(key, id_),
                     hash_tags_[BucketOf(key)]);
}

}  // namespace memlink::transfer
