// What the formats of a transfer share in escaping bytes.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "base/text.h"

namespace memlink::transfer {

// Controls, line separators, and the marks that reorder text.
inline bool ActsOnDisplay(uint32_t character) {
  return character < 0x20 || (character >= 0x7f && character <= 0x9f) ||
         (character >= 0x2028 && character <= 0x202e) ||
         (character >= 0x2066 && character <= 0x2069);
}

// Turns each `prefix` that two hexadecimal digits follow into that byte. All else stays.
inline std::string DecodeHexEscapes(std::string_view text, std::string_view prefix) {
  const size_t size = prefix.size() + 2;
  std::string bytes;
  while (!text.empty()) {
    const std::optional<uint8_t> byte =
        text.starts_with(prefix) && text.size() >= size
            ? ParseInteger<uint8_t>(text.substr(prefix.size(), 2), 16)
            : std::nullopt;
    bytes += byte ? static_cast<char>(*byte) : text[0];
    text.remove_prefix(byte ? size : 1);
  }
  return bytes;
}

}  // namespace memlink::transfer
