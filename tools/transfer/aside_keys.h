// The keys under which an import builds lists before it renames them.
#pragma once

#include <array>
#include <cstdint>
#include <set>
#include <string>
#include <string_view>

#include "wire/bucket.h"

namespace memlink::transfer {

// Each object has keys of its own, so imports that run together do not meet.
class AsideKeys {
 public:
  using Prefixes = std::set<std::string, std::less<>>;

  // `namespaces` has the prefixes of the server's namespaces.
  explicit AsideKeys(Prefixes namespaces);

  // It is in the bucket of `key`, as `rename` needs, however long that key is. It is in the
  // namespace of `key` too, so that the same rights and quota apply.
  std::string Of(std::string_view key) const;

 private:
  Prefixes namespaces_;
  uint64_t id_;
  std::array<uint32_t, kBuckets> hash_tags_ = {};  // For each bucket, a number that falls in it.
};

}  // namespace memlink::transfer
