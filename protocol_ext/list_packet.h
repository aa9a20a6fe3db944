// The parts of a list command's request in the binary protocol.
#pragma once

#include <endian.h>

#include <algorithm>
#include <optional>
#include <string_view>
#include <utility>
#include <vector>

#include "base/bytes.h"
#include "include/memlink/binary_protocol.h"

namespace memlink {

// A command's opcode is this plus its number.
inline constexpr uint8_t kListOpcodeBase = 0xc0;

// A parser takes out of it what it finds to be needed.
struct ListPacket {
  enum Flag : uint16_t {
    kTagged = 1 << 0,
    kAll = 1 << 1,
    kFromTail = 1 << 2,
    kHide = 1 << 3,
    kUnique = 1 << 4,
    kSorted = 1 << 5,
    kDropHead = 1 << 6,
    kSet = 1 << 7,
    kForce = 1 << 8,
    kQuiet = 1 << 9,
    kSpan = 1 << 10,
    kOnItems = 1 << 11,
  };

  // In network order.
  struct Extras {
    uint16_t flags;
    uint16_t pattern_size;
    uint32_t count;
    uint64_t number;
  };

  // Nothing unless the parts fit the body. The extras may be missing.
  static std::optional<ListPacket> Split(const binary::Header& header, std::string_view body) {
    ByteReader in(body);
    const Extras extras = header.extras_size != 0 ? in.Fixed<Extras>() : Extras{};
    const std::string_view key = in.Bytes(be16toh(header.key_size));
    const std::string_view pattern = in.Bytes(be16toh(extras.pattern_size));
    if (!in.ok()) return std::nullopt;
    return ListPacket{be16toh(extras.flags),
                      be32toh(extras.count),
                      be64toh(extras.number),
                      key,
                      pattern,
                      {pattern.data() + pattern.size(), body.data() + body.size()}};
  }

  uint16_t flags;
  uint64_t count;
  uint64_t number;
  std::string_view key;
  std::string_view pattern;
  std::string_view data;

  bool Take(Flag flag) { return (std::exchange(flags, flags & ~flag) & flag) != 0; }
  // The pattern's next word.
  std::string_view TakeWord(std::string_view if_empty) {
    const std::string_view word = pattern.substr(0, pattern.find(' '));
    pattern.remove_prefix(std::min(pattern.size(), word.size() + 1));
    return word.empty() ? if_empty : word;
  }
  // Adds the rest of the pattern's words.
  std::vector<std::string_view> TakeWords(std::vector<std::string_view> words = {}) {
    while (!pattern.empty()) {
      if (const std::string_view word = TakeWord(""); !word.empty()) words.push_back(word);
    }
    return words;
  }
};

}  // namespace memlink
