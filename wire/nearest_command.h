// Finds the command that somebody may have meant, who has misspelled it or has tried one of
// Redis's.
#pragma once

#include <span>
#include <string_view>

namespace memlink {

// One of `names`, or for a command of Redis any list command or one of memcached's. Nothing if
// none is near.
std::string_view FindNearestCommand(std::string_view word, std::span<const std::string_view> names);

}  // namespace memlink
