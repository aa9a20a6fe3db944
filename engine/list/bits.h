// Sets of small numbers, as the bits of a word.
#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>

namespace memlink {

// In these two, the bounds may be negative or over 64.
inline uint64_t BitsBelow(int end) { return end <= 0 ? 0 : UINT64_MAX >> std::max(64 - end, 0); }
inline uint64_t BitsBetween(int from, int to) { return BitsBelow(to) & ~BitsBelow(from); }

// Clears the lowest or the highest set bit, and returns its number. There must be one.
template <typename Word>
int TakeBit(Word& bits, bool highest) {
  const int bit = highest ? std::bit_width(bits) - 1 : std::countr_zero(bits);
  bits = highest ? bits ^ static_cast<Word>(1) << bit : bits & (bits - 1);
  return bit;
}

}  // namespace memlink
