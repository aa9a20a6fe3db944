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
    const std::vector<std::string_view> prefixes(owned.begin(), owned.end());
    const PrefixTree tree(prefixes);
    for (int i = 0; i < 200; ++i) {
      const std::string key = word(8);
      std::optional<size_t> longest;
      for (size_t place = 0; place < prefixes.size(); ++place) {
        if (key.starts_with(prefixes[place])) longest = place;
      }
      ASSERT_EQ(tree.Find(key), longest);
    }
  }
}

}  // namespace
}  // namespace memlink
