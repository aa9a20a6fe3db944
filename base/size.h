// Reads a size as a person types it: `4096`, `8gb`, `8 GiB` or `1.5g`.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace memlink {

// Every unit is a power of 1024, however it is spelled. A fraction is rounded down to whole bytes.
struct SizeSyntax {
  uint64_t min_bytes = 0;
  uint64_t max_bytes = UINT64_MAX;
  bool counts_mebibytes = false;  // Whether a number without a unit means MiB, and not bytes.

  std::optional<uint64_t> Parse(std::string_view text) const;
  // The words that follow "must be" in a refusal.
  std::string Expected() const;
  // What follows those words: a semicolon and the flaw of `text`, or nothing if they say enough.
  std::string Advice(std::string_view text) const;
};

// Whether `word` is a unit, such as `g` or `GiB`.
bool IsSizeUnit(std::string_view word);

}  // namespace memlink
