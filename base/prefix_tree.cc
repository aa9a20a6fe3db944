// Finds the longest of a fixed set of prefixes that a key has.
#include "base/prefix_tree.h"

#include <algorithm>

namespace memlink {

uint16_t PrefixTree::Branch(std::span<const Entry> entries, size_t depth) {
  std::string_view shared;
  if (!entries.empty()) {
    shared = entries.front().prefix.substr(depth);
    shared = {shared.begin(),
              std::ranges::mismatch(shared, entries.back().prefix.substr(depth)).in1};
  }
  Node node{static_cast<uint32_t>(bytes_.size()), static_cast<uint16_t>(shared.size())};
  bytes_ += shared;
  depth += shared.size();
  if (!entries.empty() && entries.front().prefix.size() == depth) {
    node.value = entries.front().value;
    entries = entries.subspan(1);
  }
  const auto byte_of = [&](const Entry& entry) -> uint8_t { return entry.prefix[depth]; };
  if (!entries.empty()) {
    node.least_byte = byte_of(entries.front());
    node.first_link = links_.size();
    node.links = byte_of(entries.back()) - node.least_byte + 1;
    links_.resize(links_.size() + node.links);
  }
  const uint16_t place = nodes_.size();
  nodes_.push_back(node);
  while (!entries.empty()) {
    const uint8_t byte = byte_of(entries.front());
    const size_t count = std::ranges::upper_bound(entries, byte, {}, byte_of) - entries.begin();
    const uint16_t child = Branch(entries.first(count), depth + 1);
    links_[node.first_link + byte - node.least_byte] = child;
    entries = entries.subspan(count);
  }
  return place;
}

}  // namespace memlink
