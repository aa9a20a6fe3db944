// Checking and trimming UTF-8 text.
#pragma once

#include <cstdint>
#include <string_view>
#include <utility>

namespace memlink {

// The size of the character that `bytes` starts with, or 0 if that is not valid or not whole.
inline size_t ReadCharacter(std::string_view bytes, uint32_t& character) {
  const auto lead = static_cast<uint8_t>(bytes[0]);
  character = lead;
  if (lead < 0x80) return 1;
  const size_t size = lead >= 0xf0 ? 4 : lead >= 0xe0 ? 3 : 2;
  if (lead < 0xc2 || lead > 0xf4 || bytes.size() < size) return 0;
  character &= 0x7f >> size;
  for (const char byte : bytes.substr(1, size - 1)) {
    if ((byte & 0xc0) != 0x80) return 0;
    character = character << 6 | (byte & 0x3f);
  }
  const bool overlong = character < (size == 4 ? 0x10000U : size == 3 ? 0x800U : 0x80U);
  const bool surrogate = character >= 0xd800 && character <= 0xdfff;
  return overlong || surrogate || character > 0x10ffff ? 0 : size;
}

// How many bytes at the start of `bytes` are whole, valid characters.
inline size_t ValidUtf8Bytes(std::string_view bytes) {
  size_t valid = 0;
  for (uint32_t character = 0; valid < bytes.size();) {
    const size_t size = static_cast<uint8_t>(bytes[valid]) < 0x80
                            ? 1
                            : ReadCharacter(bytes.substr(valid), character);
    if (size == 0) break;
    valid += size;
  }
  return valid;
}

// Why a client might send other bytes for a text that looks the same. Null if it would not.
inline const char* HiddenFlawOf(std::string_view text) {
  constexpr std::pair<uint32_t, uint32_t> kInvisible[] = {
      {0, 0x1f},        {0x7f, 0xa0},     {0xad, 0xad},     {0x2000, 0x200f},
      {0x2028, 0x202f}, {0x205f, 0x206f}, {0x3000, 0x3000}, {0xfeff, 0xfeff}};
  while (!text.empty()) {
    uint32_t character = 0;
    const size_t size = ReadCharacter(text, character);
    if (size == 0) return "it is not UTF-8; save the file as UTF-8";
    text.remove_prefix(size);
    for (const auto& [low, high] : kInvisible) {
      if (character >= low && character <= high)
        return "it has a control character, an invisible one or a special space; type it anew";
    }
    if (character >= 0x300U && character <= 0x36fU)
      return "it has an accent apart from its letter; save the file in composed form (NFC)";
  }
  return nullptr;
}

// ASCII's blanks, and no-break, ideographic and zero-width spaces.
inline constexpr std::string_view kUnicodeBlanks[] = {
    " ", "\t", "\r", "\n", "\v", "\f", "\u00a0", "\u200b", "\u202f", "\u3000", "\ufeff"};

// The size of the blank that `text` starts or ends with, or 0.
inline size_t StartingBlankBytes(std::string_view text) {
  if (text.empty() || (text.front() > ' ' && text.front() <= '~')) return 0;
  for (const std::string_view blank : kUnicodeBlanks) {
    if (text.starts_with(blank)) return blank.size();
  }
  return 0;
}
inline size_t EndingBlankBytes(std::string_view text) {
  if (text.empty() || (text.back() > ' ' && text.back() <= '~')) return 0;
  for (const std::string_view blank : kUnicodeBlanks) {
    if (text.ends_with(blank)) return blank.size();
  }
  return 0;
}

inline std::string_view TrimBlanks(std::string_view text) {
  while (const size_t size = StartingBlankBytes(text)) text.remove_prefix(size);
  while (const size_t size = EndingBlankBytes(text)) text.remove_suffix(size);
  return text;
}

}  // namespace memlink
