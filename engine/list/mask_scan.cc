// Runs a filter over a column of masks. Highway compiles this file once for each instruction set.
#include "engine/list/mask_scan.h"

#include <bit>
#include <cstring>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "engine/list/mask_scan.cc"
#include <hwy/foreach_target.h>
// This one must come second.
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace memlink::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

constexpr int kWordBits = 64;

// A filter's tests, in a copy that writing a bitmap cannot change, so they stay in registers.
struct MaskTests {
  uint64_t care;
  uint64_t want;
  std::span<const Filter::Range> ranges;
};

// Returns a bit for each of 64 masks.
template <typename T>
HWY_INLINE uint64_t ScanWord(const MaskTests& tests, const T* masks) {
  const hn::CappedTag<T, kWordBits> lanes;
  const auto care = hn::Set(lanes, static_cast<T>(tests.care));
  const auto want = hn::Set(lanes, static_cast<T>(tests.want));
  uint64_t word = 0;
  for (size_t i = 0; i < kWordBits; i += hn::Lanes(lanes)) {
    const auto mask = hn::LoadU(lanes, masks + i);
    auto passes = hn::Eq(hn::And(mask, care), want);
    auto slot_holds = hn::FirstN(lanes, 0);
    for (const Filter::Range& range : tests.ranges) {
      const auto field = hn::And(mask, hn::Set(lanes, static_cast<T>(range.field)));
      const auto distance = hn::Sub(field, hn::Set(lanes, static_cast<T>(range.low)));
      // The extent is even, the tag being the lowest bit, so adding one cannot overflow.
      const auto limit = hn::Set(lanes, static_cast<T>(range.extent + 1));
      slot_holds = hn::Or(slot_holds, hn::Lt(distance, limit));
      if (range.ends_slot) {
        passes = hn::And(passes, slot_holds);
        slot_holds = hn::FirstN(lanes, 0);
      }
    }
    uint8_t bits[8] = {};
    hn::StoreMaskBits(lanes, passes, bits);
    word |= LoadAs<uint64_t>(bits) << i;
  }
  return word;
}

template <typename T>
HWY_INLINE int ScanWords(const MaskTests& tests, const T* masks, int count, uint64_t* bitmap) {
  int passed = 0;
  int done = 0;
  for (; done + kWordBits <= count; done += kWordBits) {
    *bitmap = ScanWord(tests, masks + done);
    passed += std::popcount(*bitmap++);
  }
  const int rest = count - done;
  if (rest == 0) return passed;
  if (done != 0) {
    *bitmap = ScanWord(tests, masks + count - kWordBits) >> (kWordBits - rest);
  } else {
    T padded[kWordBits] = {};
    std::memcpy(padded, masks, rest * sizeof(T));
    *bitmap = ScanWord(tests, padded) & ((uint64_t{1} << rest) - 1);
  }
  return passed + std::popcount(*bitmap);
}

// Most filters have no ranges, and get a loop without them.
template <typename T>
HWY_NOINLINE int ScanColumn(const Filter& filter, const T* masks, int count, uint64_t* bitmap) {
  if (filter.ranges().empty())
    return ScanWords({filter.care(), filter.want(), {}}, masks, count, bitmap);
  return ScanWords({filter.care(), filter.want(), filter.ranges()}, masks, count, bitmap);
}

int Scan(const Filter& filter, const void* masks, int mask_bytes, int count, uint64_t* bitmap) {
  switch (mask_bytes) {
    case 1:
      return ScanColumn(filter, static_cast<const uint8_t*>(masks), count, bitmap);
    case 2:
      return ScanColumn(filter, static_cast<const uint16_t*>(masks), count, bitmap);
    case 4:
      return ScanColumn(filter, static_cast<const uint32_t*>(masks), count, bitmap);
    default:
      return ScanColumn(filter, static_cast<const uint64_t*>(masks), count, bitmap);
  }
}

}  // namespace memlink::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace memlink {

HWY_EXPORT(Scan);

int ScanMasks(const Filter& filter, const void* masks, int mask_bytes, int count,
              uint64_t* bitmap) {
  return HWY_DYNAMIC_DISPATCH(Scan)(filter, masks, mask_bytes, count, bitmap);
}

}  // namespace memlink
#endif
