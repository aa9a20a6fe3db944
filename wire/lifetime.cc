// A list's lifetime.
#include "wire/lifetime.h"

#include <fmt/chrono.h>

#include <algorithm>

#include "base/text.h"
#include "include/memlink/item_service.h"

namespace memlink {
namespace {

constexpr int64_t kSecondsPerDay = int64_t{24} * 60 * 60;
// September 2001. Nobody means an earlier date.
constexpr int64_t kFirstLikelyDate = 1'000'000'000;

constexpr std::pair<std::string_view, uint64_t> kSpanUnits[] = {
    {"", 1}, {"ms", 1}, {"s", 1000}, {"m", 60'000}, {"h", 3'600'000}, {"d", kSecondsPerDay * 1000}};

Status AmbiguousExptime(int64_t exptime) {
  const int64_t days = exptime / kSecondsPerDay;
  const bool whole = exptime % kSecondsPerDay == 0;
  return BadArgument(fmt::format(
      "{} could mean {}{} days from now, or the Unix time {:%Y-%m-%d}, which would remove the "
      "list at once; for the first write {}{}",
      exptime, whole ? "" : "over ", days, fmt::gmtime(static_cast<time_t>(exptime)),
      whole ? days : exptime, whole ? "d" : "s"));
}

}  // namespace

std::optional<uint64_t> ParseSpan(std::string_view text) {
  const size_t digits = std::min(text.find_first_not_of("0123456789"), text.size());
  const std::optional<uint64_t> count = ParseInteger(text.substr(0, digits));
  for (const auto& [unit, milliseconds] : kSpanUnits) {
    if (count && text.substr(digits) == unit && *count <= UINT64_MAX / milliseconds)
      return *count * milliseconds;
  }
  return std::nullopt;
}

Status ParseSpanOf(std::string_view name, std::string_view word, uint64_t least_ms, uint64_t& ms) {
  ms = ParseSpan(word).value_or(UINT64_MAX);
  if (ms >= least_ms && ms <= kMaxSpanMs) return {};
  return BadArgument(fmt::format("{} is {}, but must be a span from 1ms to {}d, such as 30s or 90d",
                                 name, Quote(word), kMaxSpanDays));
}

Status SetExptime(int64_t exptime, Command& command) {
  if (exptime > UINT32_MAX) return BadArgument(fmt::format("exptime is over {}", UINT32_MAX));
  if (exptime > kMaxRelativeExptime && exptime < kFirstLikelyDate) return AmbiguousExptime(exptime);
  command.exptime = exptime;
  return {};
}

Status SetSpan(uint64_t milliseconds, Command& command) {
  if (milliseconds == 0 || milliseconds > kMaxSpanMs) {
    return BadArgument(fmt::format(
        "a span must be from 1ms to {}d; a plain 0 keeps the list for ever", kMaxSpanDays));
  }
  command.exptime = static_cast<int64_t>((milliseconds + 999) / 1000);
  command.is_span = true;
  return {};
}

Status ParseListLifetime(std::string_view word, Command& command) {
  if (const auto exptime = ParseInteger<int64_t>(word)) return SetExptime(*exptime, command);
  if (const auto milliseconds = ParseSpan(word)) return SetSpan(*milliseconds, command);
  return BadArgument(
      fmt::format("exptime is {}, but must be seconds from now (up to 30 days), a Unix time, or a "
                  "span in ms, s, m, h or d, such as 90d",
                  Quote(word)));
}

uint32_t EndOfSpan(const Command& command, uint32_t now) {
  return std::min<int64_t>(now + command.exptime, UINT32_MAX);
}

}  // namespace memlink
