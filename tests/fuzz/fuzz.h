// What each libFuzzer target defines.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>

namespace memlink {

void Fuzz(std::string_view input);

}  // namespace memlink

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  memlink::Fuzz({reinterpret_cast<const char*>(data), size});
  return 0;
}
