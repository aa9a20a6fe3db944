// Writes requests and checks pages.
#include "bench/protocols.h"

#include "base/text.h"

namespace memlink::bench {
namespace {

constexpr uint64_t kWhollyCheckedPages = 32;

size_t SplitRespPage(std::string_view input, std::string_view& rows) {
  const size_t start = input.find('\n') + 1;
  if (start == 0) return 0;
  Expect(input.starts_with("*100\r\n"), input);
  size_t end = start;
  for (uint64_t row = 0; row < kPageRows; ++row) {
    if (end + 9 > input.size()) return 0;
    // A row of MemLink's is an array of the value, a mask of one or two digits, and the tag.
    const bool is_array = input[end] == '*';
    if (is_array) end += 4;
    // Every value has a size of two digits.
    end += 7 + 10 * (input[end + 1] - '0') + (input[end + 2] - '0');
    if (!is_array) continue;
    if (end + 2 > input.size()) return 0;
    end += 10 + (input[end + 1] - '0');
  }
  if (end > input.size()) return 0;
  rows = input.substr(start, end - start);
  return end;
}

}  // namespace

void PutRedisCommand(Buffer& out, std::span<const std::string_view> words) {
  Put(out, FMT_COMPILE("*{}\r\n"), words.size());
  for (const std::string_view word : words) {
    Put(out, FMT_COMPILE("${}\r\n"), word.size());
    out.Append(word);
    out.Append("\r\n");
  }
}

size_t SplitBody(std::string_view input, std::string_view& body) {
  const size_t start = input.find('\n') + 1;
  if (start == 0) return 0;
  Expect(input.starts_with("600 "), input);
  const size_t size = ParseInteger(input.substr(4, start - 6)).value();
  if (start + size > input.size()) return 0;
  body = input.substr(start, size);
  return start + size;
}

size_t PageCheck::Check(std::string_view input, bool is_resp,
                        FunctionRef<void(uint64_t, Buffer&)> append_row) {
  std::string_view rows;
  const size_t size = is_resp ? SplitRespPage(input, rows) : SplitBody(input, rows);
  if (size == 0) return 0;
  const auto expected = [&](uint64_t first, uint64_t end) {
    expected_.Clear();
    for (uint64_t row = first; row < end; ++row) append_row(row, expected_);
    return expected_.view();
  };
  Expect(
      pages_++ % kWhollyCheckedPages == 0
          ? rows == expected(0, kPageRows)
          : rows.starts_with(expected(0, 1)) && rows.ends_with(expected(kPageRows - 1, kPageRows)),
      rows);
  return size;
}

}  // namespace memlink::bench
