// The protocols in which a connection can speak.
#pragma once

#include <array>
#include <cstdint>
#include <string_view>

namespace memlink::host {

enum class Framing : uint8_t { kText, kBinary, kResp };

struct FramingNames {
  Framing framing;
  std::string_view in_flags;
  std::string_view in_metrics;
};
inline constexpr std::array<FramingNames, 3> kFramings = {{{Framing::kText, "ascii", "text"},
                                                           {Framing::kBinary, "binary", "binary"},
                                                           {Framing::kResp, "resp", "resp"}}};

constexpr const FramingNames& NamesOf(Framing framing) {
  return kFramings[static_cast<size_t>(framing)];
}

}  // namespace memlink::host
