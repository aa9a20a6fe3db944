// Turns a sorted set's score into a whole number, exactly.
#include "tools/transfer/redis_score.h"

#include <fmt/format.h>

#include <charconv>
#include <cmath>

#include "base/text.h"

namespace memlink::transfer {
namespace {

// Unlike ParseReal, it takes an exponent and inf.
std::optional<double> ParseScore(std::string_view text) {
  double score = 0;
  const auto [stop, error] = std::from_chars(text.begin(), text.end(), score);
  if (error != std::errc() || stop != text.end() || std::isnan(score)) return std::nullopt;
  return score;
}

// The number is digits / 10^decimals.
struct Decimal {
  uint64_t digits = 0;
  int decimals = 0;
};

// `size` is not negative, and is below 2^63.
Decimal DecimalOf(double size) {
  if (size == std::floor(size)) return {static_cast<uint64_t>(size), 0};
  // Room for the zeros of the smallest double.
  char text[400];
  const char* end = std::to_chars(text, std::end(text), size, std::chars_format::fixed).ptr;
  Decimal decimal;
  for (const char* next = text; next != end; ++next) {
    if (*next == '.') {
      decimal.decimals = static_cast<int>(end - next - 1);
    } else {
      decimal.digits = decimal.digits * 10 + (*next - '0');
    }
  }
  return decimal;
}

}  // namespace

std::optional<ScaledScore> ScaleScore(std::string_view score, uint64_t scale) {
  const std::optional<double> real = ParseScore(score);
  if (!real || std::abs(*real) >= 0x1p63) return std::nullopt;
  const Decimal decimal = DecimalOf(std::abs(*real));
  __uint128_t product = __uint128_t{decimal.digits} * scale;
  bool is_exact = true;
  bool rounds_up = false;
  for (int i = 0; i < decimal.decimals; ++i, product /= 10) {
    is_exact = is_exact && product % 10 == 0;
    rounds_up = product % 10 >= 5;
  }
  product += rounds_up ? 1 : 0;
  if (product > INT64_MAX) return std::nullopt;
  const auto size = static_cast<int64_t>(product);
  return ScaledScore{*real < 0 ? -size : size, is_exact};
}

std::string ShowScore(std::string_view score) {
  const std::optional<double> real = ParseScore(score);
  return real ? fmt::to_string(*real) : Quote(score);
}

}  // namespace memlink::transfer
