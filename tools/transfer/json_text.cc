// Writes stored bytes and numbers as JSON that any reader gets back exactly.
#include "tools/transfer/json_text.h"

#include <fmt/format.h>

#include "base/base64.h"
#include "base/text.h"
#include "base/utf8.h"
#include "tools/transfer/escapes.h"

namespace memlink::transfer {

void AppendJsonBytes(std::string_view bytes, std::string& json) {
  if (ValidUtf8Bytes(bytes) != bytes.size()) {
    json += R"({"base64":")" + EncodeBase64(bytes) + R"("})";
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

bool IsExactInJson(std::string_view number) {
  return number.size() < 16 ||
         ParseInteger(number.substr(number.starts_with('-') ? 1 : 0)) < uint64_t{1} << 53;
}

void AppendJsonMask(std::string_view mask, std::string& json) {
  json += '[';
  for (Splitter slots(mask, ':'); !slots.done();) {
    const std::string_view number = slots.Next();
    if (!ParseInteger<int64_t>(number)) continue;
    const std::string_view quote = IsExactInJson(number) ? "" : "\"";
    json.append(json.back() == '[' ? "" : ",").append(quote).append(number).append(quote);
  }
  json += ']';
}

std::optional<std::string> FromBase64(std::string_view text) {
  std::optional<std::string> bytes = DecodeBase64(text);
  return bytes && EncodeBase64(*bytes) == text ? bytes : std::nullopt;
}

}  // namespace memlink::transfer
