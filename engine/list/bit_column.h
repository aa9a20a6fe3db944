// Numbers that are packed to the bit, lowest bits first.
//
// A number has 1 to 56 bits, or 64 that start on a byte, so it lies within one 8-byte word. Reads
// and writes touch such a word, so a column needs kBitColumnPadding bytes after its last.
#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>
#include <cstring>

#include "base/bytes.h"

namespace memlink {

inline constexpr int kBitColumnPadding = 7;
inline constexpr int kMaxUnalignedBits = 56;

// The fewest bits for numbers up to this one.
inline int BitsFor(uint64_t highest) {
  const int bits = 64 - std::countl_zero(highest | 1);
  return bits > kMaxUnalignedBits ? 64 : bits;
}

inline uint64_t HighestIn(int bits) { return UINT64_MAX >> (64 - bits); }

// `start` counts bits, here and below.
inline uint64_t LoadBits(const char* column, unsigned start, int bits) {
  return LoadAs<uint64_t>(column + start / 8) >> start % 8 & HighestIn(bits);
}

inline void StoreBits(char* column, unsigned start, int bits, uint64_t number) {
  const uint64_t others = LoadAs<uint64_t>(column + start / 8) & ~(HighestIn(bits) << start % 8);
  StoreAs(column + start / 8, others | number << start % 8);
}

// Writes one number after another, and spoils what lies behind them. That is several times faster
// than StoreBits, whose load would wait for the store before it.
class BitAppender {
 public:
  BitAppender(char* column, unsigned start)
      : next_(column + start / 8),
        pending_bits_(start % 8),
        pending_(pending_bits_ == 0 ? 0 : LoadBits(next_, 0, pending_bits_)) {}

  void Append(int bits, uint64_t number) {
    pending_ |= number << pending_bits_;
    StoreAs(next_, pending_);
    const int whole_bytes = (pending_bits_ + bits) / 8;
    next_ += whole_bytes;
    // A single shift by 64 would be undefined.
    pending_ = pending_ >> 4 * whole_bytes >> 4 * whole_bytes;
    pending_bits_ = (pending_bits_ + bits) % 8;
  }

 private:
  char* next_;
  int pending_bits_;
  uint64_t pending_;
};

// As memmove, for fewer than kMaxBytes.
template <int kMaxBytes>
[[gnu::noinline]] void MoveBits(char* column, unsigned from, unsigned to, unsigned count) {
  if ((from | to | count) % 8 == 0) {
    std::memmove(column + to / 8, column + from / 8, count / 8);
    return;
  }
  char source[kMaxBytes + 1 + kBitColumnPadding];
  std::memcpy(source, column + from / 8, (from % 8 + count + 7) / 8 + kBitColumnPadding);
  from %= 8;
  const auto move = [&](unsigned bits) {
    if (bits == 0) return;
    StoreBits(column, to, static_cast<int>(bits), LoadBits(source, from, static_cast<int>(bits)));
    from += bits;
    to += bits;
    count -= bits;
  };
  move(std::min(count, -to % 8));
  // Each word's last byte is wrong, and is written again by the next step.
  const unsigned words = count < 8 ? 0 : (count - 8) / kMaxUnalignedBits;
  for (size_t byte = 0; byte != size_t{7} * words; byte += 7)
    StoreAs(column + to / 8 + byte, LoadAs<uint64_t>(source + from / 8 + byte) >> from % 8);
  from += words * kMaxUnalignedBits;
  to += words * kMaxUnalignedBits;
  count -= words * kMaxUnalignedBits;
  move(std::min<unsigned>(count, kMaxUnalignedBits));
  move(count);
}

}  // namespace memlink
