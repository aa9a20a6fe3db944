// Finds the name that a misspelled word was meant to be.
#include "base/spelling.h"

#include <algorithm>
#include <numeric>
#include <vector>

#include "base/text.h"

namespace memlink {

size_t EditDistance(std::string_view typed, std::string_view name) {
  typed = typed.substr(0, 64);
  const auto same = [&](size_t i, size_t j) { return IsWord({&typed[i], 1}, {&name[j], 1}); };
  // The distances from each start of the name, for the last three starts of the typed word.
  std::vector<size_t> row(name.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  std::vector<size_t> last = row;
  std::vector<size_t> before_last = row;
  for (size_t i = 0; i < typed.size(); ++i) {
    before_last.swap(last);
    last.swap(row);
    row[0] = i + 1;
    for (size_t j = 0; j < name.size(); ++j) {
      row[j + 1] = std::min({last[j] + (same(i, j) ? 0 : 1), last[j + 1] + 1, row[j] + 1});
      if (i != 0 && j != 0 && same(i, j - 1) && same(i - 1, j))
        row[j + 1] = std::min(row[j + 1], before_last[j - 1] + 1);
    }
  }
  return row.back();
}

std::string_view FindMeantName(std::string_view typed, std::span<const std::string_view> names) {
  std::string_view nearest;
  size_t limit = std::min<size_t>(typed.size() / 3, 2) + 1;
  for (const std::string_view name : names) {
    if (const size_t distance = EditDistance(typed, name); distance < limit) {
      limit = distance;
      nearest = name;
    }
  }
  return nearest;
}

}  // namespace memlink
