// The encoding of the meta commands' binary keys.
#include "protocol_ext/base64.h"

#include <openssl/evp.h>

namespace memlink {

std::string DecodeBase64(std::string_view text) {
  const size_t digits = std::min(text.find('='), text.size());
  if (text.size() % 4 != 0 || text.size() - digits > 2 ||
      text.find_first_not_of('=', digits) != std::string_view::npos) {
    return "";
  }
  std::string bytes(text.size(), '\0');
  const int size =
      EVP_DecodeBlock(reinterpret_cast<uint8_t*>(bytes.data()),
                      reinterpret_cast<const uint8_t*>(text.data()), static_cast<int>(text.size()));
  // It counts the padding as zeros.
  bytes.resize(size == static_cast<int>(text.size() / 4 * 3) ? size - (text.size() - digits) : 0);
  return bytes;
}

}  // namespace memlink
