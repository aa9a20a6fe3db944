// Writes stored bytes and numbers as JSON that any reader gets back exactly.
#include "tools/transfer/json_text.h"

#include <fmt/format.h>
#include <openssl/evp.h>

#include <algorithm>

namespace memlink::transfer {
namespace {

// The size of the character that `bytes` starts with, or 0 if that is not valid or not whole.
size_t ReadCharacter(std::string_view bytes, uint32_t& character) {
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

// Controls, line separators, and the marks that reorder text.
bool ActsOnDisplay(uint32_t character) {
  return character < 0x20 || (character >= 0x7f && character <= 0x9f) ||
         (character >= 0x2028 && character <= 0x202e) ||
         (character >= 0x2066 && character <= 0x2069);
}

std::string ToBase64(std::string_view bytes) {
  std::string text((bytes.size() + 2) / 3 * 4 + 1, '\0');
  text.resize(EVP_EncodeBlock(reinterpret_cast<uint8_t*>(text.data()),
                              reinterpret_cast<const uint8_t*>(bytes.data()),
                              static_cast<int>(bytes.size())));
  return text;
}

}  // namespace

size_t ValidUtf8Bytes(std::string_view bytes) {
  size_t valid = 0;
  for (uint32_t character = 0; valid < bytes.size();) {
    const size_t size =
        static_cast<uint8_t>(bytes[valid]) < 0x80 ? 1 : ReadCharacter(bytes.substr(valid), character);
    if (size == 0) break;
    valid += size;
  }
  return valid;
}

void AppendJsonBytes(std::string_view bytes, std::string& json) {
  if (ValidUtf8Bytes(bytes) != bytes.size()) {
    json += R"({"base64":")" + ToBase64(bytes) + R"("})";
    return;
  }
  json += '"';
  for (uint32_t character = 0; !bytes.empty();) {
    const size_t size = ReadCharacter(bytes, character);
    if (ActsOnDisplay(character)) {
      json += fmt::format("\\u{:04x}", character);
    } else {
      if (character == '"' || character == '\\') json += '\\';
      for (const char byte : bytes.substr(0, size)) json += byte;
    }
    bytes.remove_prefix(size);
  }
  json += '"';
}

void AppendJsonInteger(uint64_t number, std::string& json) {
  json += number <= uint64_t{1} << 53 ? fmt::to_string(number) : fmt::format("\"{}\"", number);
}

std::optional<std::string> FromBase64(std::string_view text) {
  std::string bytes(text.size(), '\0');
  const int size =
      EVP_DecodeBlock(reinterpret_cast<uint8_t*>(bytes.data()),
                      reinterpret_cast<const uint8_t*>(text.data()), static_cast<int>(text.size()));
  // It counts the padding as zeros, and lets some junk pass.
  const auto padding = std::count(text.begin(), text.end(), '=');
  if (size < padding) return std::nullopt;
  bytes.resize(size - padding);
  if (ToBase64(bytes) != text) return std::nullopt;
  return bytes;
}

}  // namespace memlink::transfer
