// Turns a sorted set's score into a whole number, exactly.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace memlink::transfer {

inline constexpr uint64_t kMaxScoreScale = 1'000'000'000'000'000'000;

struct ScaledScore {
  int64_t number = 0;  // The nearest; a half goes away from 0.
  bool is_exact = true;
};

// A score with a fraction counts as the shortest decimal that gives the same double, which is what
// its writer had. So 0.1 times 10 is 1, although some releases send it as 0.10000000000000001.
// Nothing if the product is infinite or does not fit. `scale` is 1 to kMaxScoreScale.
std::optional<ScaledScore> ScaleScore(std::string_view score, uint64_t scale);

// In its shortest form, for a message.
std::string ShowScore(std::string_view score);

}  // namespace memlink::transfer
