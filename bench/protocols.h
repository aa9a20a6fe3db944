// Writes requests and checks pages, for MemLink and for Redis.
#pragma once

#include <fmt/compile.h>
#include <fmt/format.h>

#include <span>

#include "bench/harness.h"

namespace memlink::bench {

inline constexpr uint64_t kPageRows = 100;

// Appends up to 256 bytes.
template <typename Format, typename... Arguments>
void Put(Buffer& out, const Format& format, const Arguments&... arguments) {
  char* start = out.Room(256);
  out.Advance(fmt::format_to(start, format, arguments...) - start);
}

void PutRedisCommand(Buffer& out, std::span<const std::string_view> words);
inline void PutRedisCommand(Buffer& out, std::initializer_list<std::string_view> words) {
  PutRedisCommand(out, std::span(words));
}

// Sets `body` to what follows the first line of a 600 reply. Returns the reply's size, or 0 if it
// is not whole yet.
size_t SplitBody(std::string_view input, std::string_view& body);

// Checks both ends of every page, and all of some. All of each would make the client the
// bottleneck.
class PageCheck {
 public:
  // Returns what Job::check does. `append_row` appends what a row of the page should be.
  size_t Check(std::string_view input, bool is_resp,
               FunctionRef<void(uint64_t row, Buffer& out)> append_row);

 private:
  uint64_t pages_ = 0;
  Buffer expected_;
};

}  // namespace memlink::bench
