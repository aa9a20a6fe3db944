// Writes stored bytes and numbers as JSON that any reader gets back exactly.
#include "tools/transfer/json_text.h"

#include <fmt/format.h>
#include <openssl/evp.h>

#include <algorithm>

#include "common/utf8.h"

namespace memlink::transfer {
namespace {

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
