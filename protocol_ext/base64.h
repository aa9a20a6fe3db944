// The encoding of the meta commands' binary keys.
#pragma once

#include <string>
#include <string_view>

namespace memlink {

// Returns nothing if `text` is not the whole, padded encoding of something.
std::string DecodeBase64(std::string_view text);

}  // namespace memlink
