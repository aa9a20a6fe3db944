// Finds the name that a misspelled word was meant to be.
#pragma once

#include <span>
#include <string_view>

namespace memlink {

// How many letters must be added, removed, changed, or swapped with a neighbour. `name` is in lower
// case, and the case of `typed` does not count.
size_t EditDistance(std::string_view typed, std::string_view name);

// The nearest of the names, or nothing if even that is too far off to be a slip.
std::string_view FindMeantName(std::string_view typed, std::span<const std::string_view> names);

}  // namespace memlink
