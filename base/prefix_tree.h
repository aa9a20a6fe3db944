// Finds the longest of a fixed set of prefixes that a key has.
#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace memlink {

// A radix tree, so a search reads each byte of the key at most once, however many prefixes there
// are. Its nodes are small, to stay in the processor's cache. It never changes.
class PrefixTree {
 public:
  struct Entry {
    std::string_view prefix;
    uint16_t value;  // Not 0.
  };

  // The prefixes are ascending and distinct. There are at most 30,000, of up to 60,000 bytes each.
  // Throws std::bad_alloc.
  explicit PrefixTree(std::span<const Entry> entries) { Branch(entries, 0); }

  // The value of the longest prefix that the key has, or 0.
  uint16_t Find(std::string_view key) const {
    uint16_t longest = 0;
    const char* next = key.data();
    const char* const end = next + key.size();
    for (const Node* node = nodes_.data();;) {
      if (end - next < node->shared_size) return longest;
      // These are mostly too few to be worth a call of memcmp.
      for (const char byte : std::string_view(&bytes_[node->shared], node->shared_size)) {
        if (byte != *next++) return longest;
      }
      if (node->value != 0) longest = node->value;
      if (next == end) return longest;
      const uint8_t link = *next++ - node->least_byte;
      if (link >= node->links || links_[node->first_link + link] == 0) return longest;
      node = &nodes_[links_[node->first_link + link]];
    }
  }

 private:
  struct Node {
    uint32_t shared;  // Where `bytes_` has what all prefixes below it go on with.
    uint16_t shared_size;
    uint16_t value = 0;  // Of the prefix that ends after those bytes.
    // It has a link for each byte from the least to the greatest that may follow.
    uint32_t first_link = 0;
    uint16_t links = 0;
    uint8_t least_byte = 0;
  };

  // Adds a node for entries that share `depth` bytes, and the nodes below it. Returns its place.
  uint16_t Branch(std::span<const Entry> entries, size_t depth);

  std::vector<Node> nodes_;
  std::vector<uint16_t> links_;  // Places of nodes, or 0 for none.
  std::string bytes_;
};

}  // namespace memlink
