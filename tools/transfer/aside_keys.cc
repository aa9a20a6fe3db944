// The keys under which an import builds lists before it renames them.
#include "tools/transfer/aside_keys.h"

#include <fmt/format.h>

#include "base/hash.h"
#include "include/memlink/command.h"

namespace memlink::transfer {

AsideKeys::AsideKeys(Prefixes namespaces) : namespaces_(std::move(namespaces)), id_(RandomId()) {
  for (uint32_t number = 1, missing = kBuckets; missing != 0; ++number) {
    uint32_t& tag = hash_tags_[BucketOf(fmt::to_string(number))];
    if (tag != 0) continue;
    tag = number;
    --missing;
  }
}

std::string AsideKeys::Of(std::string_view key) const {
  constexpr size_t kOwnBytes = 60;
  std::string_view prefix = namespaces_.empty() ? "" : key.substr(0, kMaxKeyBytes - kOwnBytes);
  while (!prefix.empty() && !namespaces_.contains(prefix)) prefix.remove_suffix(1);
  const int bucket = BucketOf(key);
  // The first tag is right, unless a brace in the prefix makes more of the key count.
  for (uint32_t tag = hash_tags_[bucket];; ++tag) {
    std::string aside =
        fmt::format("{}memlink-import:{:016x}:{:016x}{{{}}}", prefix, id_, Checksum(key, id_), tag);
    if (BucketOf(aside) == bucket) return aside;
  }
}

}  // namespace memlink::transfer
