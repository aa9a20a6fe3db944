// Finds the longest of a fixed set of prefixes that a key has.
#pragma once

#include <algorithm>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace memlink {

// A radix tree, so a search reads each byte of the key at most once, however many prefixes there
// are. It never changes.
class PrefixTree {
 public:
  // The prefixes are ascending and distinct, and must outlive the tree. Throws std::bad_alloc.
  explicit PrefixTree(std::span<const std::string_view> prefixes) : nodes_(1), first_bytes_(1, 0) {
    Branch(0, prefixes, 0, prefixes.size(), 0);
  }

  // The prefix's place among those that the tree was made of.
  std::optional<size_t> Find(std::string_view key) const {
    std::optional<size_t> longest;
    for (const Node* node = nodes_.data();;) {
      if (node->place) longest = node->place;
      if (key.empty()) return longest;
      const size_t child =
          std::string_view(first_bytes_.data() + node->first_child, node->children).find(key[0]);
      if (child == std::string_view::npos) return longest;
      node = &nodes_[node->first_child + child];
      key.remove_prefix(1);
      if (!node->rest.empty() && !key.starts_with(node->rest)) return longest;
      key.remove_prefix(node->rest.size());
    }
  }

 private:
  struct Node {
    std::string_view rest;  // The bytes that lead here from its parent, less the first.
    std::optional<uint32_t> place;
    uint32_t first_child = 0;  // Its children lie side by side.
    uint32_t children = 0;
  };

  // Puts the prefixes from `begin` to `end`, which share `depth` bytes, below the node.
  void Branch(size_t node, std::span<const std::string_view> prefixes, size_t begin, size_t end,
              size_t depth) {
    if (begin != end && prefixes[begin].size() == depth) nodes_[node].place = begin++;
    std::vector<size_t> starts;
    for (size_t i = begin; i < end; ++i) {
      if (i == begin || prefixes[i][depth] != prefixes[i - 1][depth]) starts.push_back(i);
    }
    const size_t first_child = nodes_[node].first_child = nodes_.size();
    const size_t children = nodes_[node].children = starts.size();
    starts.push_back(end);
    nodes_.resize(first_child + children);
    first_bytes_.resize(nodes_.size());
    for (size_t i = 0; i < children; ++i) {
      const std::string_view first = prefixes[starts[i]];
      const size_t shared =
          std::ranges::mismatch(first, prefixes[starts[i + 1] - 1]).in1 - first.begin();
      first_bytes_[first_child + i] = first[depth];
      nodes_[first_child + i].rest = first.substr(depth + 1, shared - depth - 1);
      Branch(first_child + i, prefixes, starts[i], starts[i + 1], shared);
    }
  }

  std::vector<Node> nodes_;
  std::string first_bytes_;  // By node.
};

}  // namespace memlink
