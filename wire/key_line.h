// A key as a line of the reply to `lists` or `items`.
//
// The binary and meta protocols let an item's key hold any byte. A key that the text protocol could
// not carry is shown in base64, and then ` b`. No other key has a space.
#pragma once

#include <algorithm>
#include <optional>
#include <string>
#include <string_view>

#include "base/base64.h"
#include "base/text.h"

namespace memlink {

inline constexpr std::string_view kBase64KeyMark = " b";

inline std::string LineOfKey(std::string_view key) {
  if (std::ranges::none_of(key, IsSpaceOrControl)) return std::string(key);
  return EncodeBase64(key).append(kBase64KeyMark);
}

inline std::optional<std::string> KeyInLine(std::string_view line) {
  if (!line.ends_with(kBase64KeyMark)) return std::string(line);
  return DecodeBase64(line.substr(0, line.size() - kBase64KeyMark.size()));
}

}  // namespace memlink
