// The buckets among which a cluster's keys are divided.
#include "common/bucket.h"

#include <array>
#include <cstdint>

#include "common/text.h"

namespace memlink {
namespace {

constexpr std::array<uint16_t, 256> kCrcOfByte = [] {
  std::array<uint16_t, 256> table = {};
  for (unsigned byte = 0; byte < table.size(); ++byte) {
    unsigned crc = byte << 8;
    for (int bit = 0; bit < 8; ++bit) crc = (crc << 1) ^ ((crc & 0x8000) != 0 ? 0x1021 : 0);
    table[byte] = crc & 0xffff;
  }
  return table;
}();

}  // namespace

std::string_view HashTagOf(std::string_view key) {
  const size_t open = key.find('{');
  const size_t close = key.find('}', open);
  if (close == std::string_view::npos || close == open + 1) return key;
  return key.substr(open + 1, close - open - 1);
}

int BucketOf(std::string_view key) {
  uint16_t crc = 0;
  for (const char byte : HashTagOf(key))
    crc = (crc << 8) ^ kCrcOfByte[(crc >> 8) ^ static_cast<uint8_t>(byte)];
  return crc % kBuckets;
}

std::string FormatBuckets(const BucketSet& buckets) {
  std::string text;
  for (int first = 0; first < kBuckets; ++first) {
    if (!buckets[first]) continue;
    int last = first;
    while (last + 1 < kBuckets && buckets[last + 1]) ++last;
    text += (text.empty() ? "" : ",") + std::to_string(first);
    if (last != first) text += "-" + std::to_string(last);
    first = last;
  }
  return text.empty() ? "-" : text;
}

std::optional<BucketSet> ParseBuckets(std::string_view text) {
  BucketSet buckets;
  if (text == "-") return buckets;
  uint64_t least = 0;
  for (Splitter ranges(text, ','); !ranges.done();) {
    Splitter ends(ranges.Next(), '-');
    const std::optional<uint64_t> first = ParseInteger(ends.Next());
    const std::optional<uint64_t> last = ends.done() ? first : ParseInteger(ends.Next());
    if (!first || !last || !ends.done() || *first < least || *last < *first || *last >= kBuckets)
      return std::nullopt;
    for (least = *first; least <= *last; ++least) buckets.set(least);
  }
  return buckets;
}

}  // namespace memlink
