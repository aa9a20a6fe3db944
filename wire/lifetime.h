// A list's lifetime: memcached's exptime, or a span such as 90d.
#pragma once

#include <optional>
#include <string_view>

#include "include/memlink/command.h"
#include "include/memlink/status.h"

namespace memlink {

inline constexpr uint64_t kMaxSpanDays = 20'000;
inline constexpr uint64_t kMaxSpanMs = kMaxSpanDays * 24 * 60 * 60 * 1000;

// A whole number with the unit ms, s, m, h or d, in milliseconds. Without a unit, it is ms.
std::optional<uint64_t> ParseSpan(std::string_view text);
// The same for the argument with this name, which may be up to kMaxSpanMs.
Status ParseSpanOf(std::string_view name, std::string_view word, uint64_t least_ms, uint64_t& ms);

// These check a client's lifetime and put it into the command. Records of the log are not checked,
// as they hold whatever was once allowed.
Status SetExptime(int64_t exptime, Command& command);
Status SetSpan(uint64_t milliseconds, Command& command);
Status ParseListLifetime(std::string_view word, Command& command);

// The time at which an `expire` with a span ends the list.
uint32_t EndOfSpan(const Command& command, uint32_t now);

}  // namespace memlink
