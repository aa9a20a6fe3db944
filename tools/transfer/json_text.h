// Writes stored bytes and numbers as JSON that any reader gets back exactly.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace memlink::transfer {

// A string if `bytes` is UTF-8, and otherwise {"base64":"..."}. Characters that a terminal would
// act on are escaped. A value of an integer list is such a string too, of its decimal digits, as
// many readers round a JSON number above 2^53.
void AppendJsonBytes(std::string_view bytes, std::string& json);

// A number up to 2^53, which every reader holds exactly, and a string of digits above that.
void AppendJsonInteger(uint64_t number, std::string& json);
// An array of the fields of a mask such as `3:-1`, each by the same rule.
void AppendJsonMask(std::string_view mask, std::string& json);
// Whether no reader rounds these digits, which may have a minus sign.
bool IsExactInJson(std::string_view number);

// Returns nothing if `text` is not the whole, padded encoding of something.
std::optional<std::string> FromBase64(std::string_view text);

}  // namespace memlink::transfer
