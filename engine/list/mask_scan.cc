// Runs a filter over a column of masks. Highway compiles this file once for each instruction set.
#include "engine/list/mask_scan.h"

#include <array>
#include <bit>
#include <cstring>

#include "engine/list/bits.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "engine/list/mask_scan.cc"
#include <hwy/foreach_target.h>
// This one must come second.
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace memlink::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

constexpr int kWordBits = 64;

template <typename T>
using Lanes = hn::CappedTag<T, kWordBits>;

// Calls use(index, word) for each 64 masks, with a bit for each mask that passes `test`.
template <typename T, typename Test, typename Use>
HWY_INLINE void ScanWords(const T* masks, int count, Test test, Use use) {
  const auto scan = [&](const T* first) HWY_ATTR {
    const Lanes<T> lanes;
    uint64_t word = 0;
    for (size_t i = 0; i < kWordBits; i += hn::Lanes(lanes)) {
      uint8_t bits[8] = {};
      hn::StoreMaskBits(lanes, test(hn::LoadU(lanes, first + i)), bits);
      word |= LoadAs<uint64_t>(bits) << i;
    }
    return word;
  };
  const int words = count / kWordBits;
  const int rest = count % kWordBits;
  for (int word = 0; word < words; ++word) use(word, scan(masks + word * kWordBits));
  if (rest == 0) return;
  if (words != 0) return use(words, scan(masks + count - kWordBits) >> (kWordBits - rest));
  T padded[kWordBits] = {};
  std::memcpy(padded, masks, rest * sizeof(T));
  use(0, scan(padded) & BitsBelow(rest));
}

// Clears the bits of the masks that fail a slot of the ranges, and returns how many stay set.
template <typename T>
HWY_NOINLINE int ScanRanges(std::span<const Filter::Range> ranges, const MaskCodec& codec,
                            const T* masks, int count, uint64_t* bitmap) {
  const Lanes<T> lanes;
  std::array<uint64_t, Schema::kMaxBlockElements / kWordBits> slot_holds;
  bool starts_slot = true;
  int passed = 0;
  for (const Filter::Range range : ranges) {
    const auto field = hn::Set(lanes, static_cast<T>(codec.Narrow(range.field)));
    const auto low = hn::Set(lanes, static_cast<T>(codec.Narrow(range.low)));
    // The extent is even, the tag being the lowest bit, so adding one cannot overflow.
    const auto limit = hn::Set(lanes, static_cast<T>(codec.Narrow(range.extent) + 1));
    passed = 0;
    ScanWords(
        masks, count,
        [&](auto mask) HWY_ATTR { return hn::Lt(hn::Sub(hn::And(mask, field), low), limit); },
        [&](int index, uint64_t word) HWY_ATTR {
          slot_holds[index] = starts_slot ? word : slot_holds[index] | word;
          if (range.ends_slot) passed += std::popcount(bitmap[index] &= slot_holds[index]);
        });
    starts_slot = range.ends_slot;
  }
  return passed;
}

template <typename T>
HWY_NOINLINE int ScanColumn(const Filter& filter, const MaskCodec& codec, const T* masks, int count,
                            uint64_t* bitmap) {
  const Lanes<T> lanes;
  const auto care = hn::Set(lanes, static_cast<T>(codec.Narrow(filter.care())));
  const auto want = hn::Set(lanes, static_cast<T>(codec.Narrow(filter.want())));
  int passed = 0;
  ScanWords(
      masks, count, [&](auto mask) HWY_ATTR { return hn::Eq(hn::And(mask, care), want); },
      [&](int index, uint64_t word) HWY_ATTR { passed += std::popcount(bitmap[index] = word); });
  if (filter.ranges().empty() || passed == 0) return passed;
  return ScanRanges(filter.ranges(), codec, masks, count, bitmap);
}

int Scan(const Filter& filter, const MaskCodec& codec, const void* masks, int mask_bytes, int count,
         uint64_t* bitmap) {
  switch (mask_bytes) {
    case 1:
      return ScanColumn(filter, codec, static_cast<const uint8_t*>(masks), count, bitmap);
    case 2:
      return ScanColumn(filter, codec, static_cast<const uint16_t*>(masks), count, bitmap);
    case 4:
      return ScanColumn(filter, codec, static_cast<const uint32_t*>(masks), count, bitmap);
    default:
      return ScanColumn(filter, codec, static_cast<const uint64_t*>(masks), count, bitmap);
  }
}

}  // namespace memlink::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace memlink {

HWY_EXPORT(Scan);

int ScanMasks(const Filter& filter, const MaskCodec& codec, const void* masks, int mask_bytes,
              int count, uint64_t* bitmap) {
  return HWY_DYNAMIC_DISPATCH(Scan)(filter, codec, masks, mask_bytes, count, bitmap);
}

}  // namespace memlink
#endif
