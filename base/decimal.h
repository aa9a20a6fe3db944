// Writes numbers in decimal, faster than std::to_chars by being allowed to write past the digits.
#pragma once

#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>

#include "base/bytes.h"

namespace memlink {

// The room that each function here needs.
inline constexpr size_t kMaxDigits = 20;

// The digits of each number below 256, and in the last byte how many they are.
inline constexpr auto kSmallNumbers = [] {
  std::array<uint32_t, 256> table{};
  for (uint32_t number = 0; number < table.size(); ++number) {
    const uint32_t size = number >= 100 ? 3 : number >= 10 ? 2 : 1;
    for (uint32_t i = 0, rest = number; i < size; ++i, rest /= 10)
      table[number] = table[number] << 8 | ('0' + rest % 10);
    table[number] |= size << 24;
  }
  return table;
}();

inline char* PutSmallNumber(char* out, uint8_t number) {
  const uint32_t entry = kSmallNumbers[number];
  StoreAs(out, entry);
  return out + (entry >> 24);
}

// Each number below 1,000 with its leading zeros.
inline constexpr auto kThreeDigits = [] {
  std::array<uint32_t, 1000> table{};
  for (uint32_t number = 0; number < table.size(); ++number)
    table[number] = 0x303030 | number / 100 | number / 10 % 10 << 8 | number % 10 << 16;
  return table;
}();

// A number below 10^6, with its leading zeros.
inline char* PutSixDigits(char* out, uint32_t number) {
  const uint32_t last = kThreeDigits[number % 1000];
  StoreAs(out, kThreeDigits[number / 1000] | last << 24);
  StoreAs(out + 4, static_cast<uint16_t>(last >> 8));
  return out + 6;
}

// A number below 10^8 as a digit in each byte. Each step halves all groups of digits at once, and
// divides by multiplying.
inline uint64_t EightDigits(uint64_t number) {
  const uint64_t fours = number / 10'000 | number % 10'000 << 32;
  const uint64_t hundreds = (fours * 10'486 >> 20) & 0x0000007f'0000007f;
  const uint64_t twos = hundreds | (fours - hundreds * 100) << 16;
  const uint64_t tens = (twos * 103 >> 10) & 0x000f000f'000f000f;
  return tens | (twos - tens * 10) << 8;
}

inline char* PutNumber(char* out, uint64_t number) {
  constexpr uint64_t kZeros = 0x30303030'30303030;
  constexpr uint64_t kFirstGroup = 100'000'000;
  constexpr uint64_t kGroup = 1'000'000;
  if (number < kSmallNumbers.size()) return PutSmallNumber(out, number);
  const auto put_first = [&](uint64_t group) {
    const uint64_t digits = EightDigits(group);
    const int zeros = std::countr_zero(digits) / 8;
    StoreAs(out, (digits | kZeros) >> 8 * zeros);
    return out + 8 - zeros;
  };
  if (number < kFirstGroup) return put_first(number);
  const uint64_t high = number / kGroup;
  out =
      high < kFirstGroup ? put_first(high) : PutSixDigits(put_first(high / kGroup), high % kGroup);
  return PutSixDigits(out, number % kGroup);
}

}  // namespace memlink
