// The radix tree of prefixes, against a plain search.
#include "base/prefix_tree.h"

#include <gtest/gtest.h>

#include <random>
#include <set>

namespace memlink {
namespace {

TEST(PrefixTree, FindsTheLongestPrefixAsAPlainSearchDoes) {
  std::mt19937 random(1);
  const auto word = [&](size_t longest) {
    std::string text(random() % (longest + 1), 0);
    for (char& byte : text) byte = "ab:\xff"[random() % 5];
    return text;
  };
  for (int round = 0; round < 300; ++round) {
    std::set<std::string> owned;
    for (int i = 0; i < round % 40; ++i) owned.insert(word(6));
    std::vector<PrefixTree::Entry> entries;
    entries.reserve(owned.size());
    for (const std::string& prefix : owned)
      entries.push_back({prefix, static_cast<uint16_t>(entries.size() + 1)});
    const PrefixTree tree(entries);
    for (int i = 0; i < 200; ++i) {
      const std::string key = word(8);
      uint16_t longest = 0;
      for (const auto& [prefix, value] : entries) {
        if (key.starts_with(prefix)) longest = value;
      }
      ASSERT_EQ(tree.Find(key), longest);
    }
  }
}

}  // namespace
}  // namespace memlink
