// One step of a scan of the keys in the table of lists, or of items.
#pragma once

#include <algorithm>
#include <cstdint>
#include <shared_mutex>
#include <string_view>
#include <vector>

#include "engine/base/key_hasher.h"
#include "engine/base/namespace_table.h"

namespace memlink {

// A scan starts and ends at cursor 0, and meets once each key that stays throughout. A step's work
// is bounded, so it may find fewer keys than it is asked for, or none.
struct KeyScanStep {
  // How many buckets and keys a step looks at beyond those it is asked for.
  static constexpr size_t kAllowance = 10'000;

  uint64_t cursor;  // The next hash to look at.
  size_t most;
  std::string_view prefix;
  HashRegions regions = {};  // It skips nearly all keys outside these.
  // It skips the keys that this one may not read. Not even the cursor tells of them.
  Viewer viewer = {};

  // How many buckets and keys it may have to look at, in a table of so many keys.
  size_t WorkAmong(size_t keys) const {
    return std::min(keys, most + (prefix.empty() && !viewer.table ? 0 : kAllowance));
  }

  // Each of `stripes` has a `lock` and a ChainTable `table`. Calls `take` with each node whose key
  // has the prefix, under its stripe's lock. Returns the cursor to go on from.
  template <typename Stripes, typename Take>
  uint64_t Run(Stripes& stripes, KeyHasher hasher, Take take) const {
    using Table = decltype(stripes[0].table);
    using Node = decltype(stripes[0].table.Find(0, ""));
    std::vector<std::pair<uint64_t, Node>> chain;
    uint64_t next = cursor;
    size_t left = most;
    size_t work = 0;
    do {
      auto& stripe = stripes[Table::StripeOf(next)];
      const std::shared_lock guard(stripe.lock);
      uint64_t end = 0;
      chain.clear();
      for (Node node = stripe.table.Chain(next, end); node != nullptr; node = node->next) {
        ++work;
        if (!node->key().starts_with(prefix) || !viewer.MayRead(node->key())) continue;
        if (const uint64_t hash = hasher(node->key()); hash >= next) chain.emplace_back(hash, node);
      }
      std::sort(chain.begin(), chain.end());
      for (const auto& [hash, node] : chain) {
        if (left-- == 0) return hash;
        take(*node);
      }
      next = regions.Advance(end);
    } while (next != 0 && ++work < kAllowance + 3 * most);
    return next;
  }
};

}  // namespace memlink
