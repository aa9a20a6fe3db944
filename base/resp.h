// The parts of RESP, Redis's wire protocol, that a server reads and writes.
#pragma once

#include <algorithm>
#include <string_view>

#include "base/bytes.h"
#include "base/decimal.h"

namespace memlink::resp {

// Each part starts with its type. A request is an array of strings.
enum Type : char { kArray = '*', kString = '$', kInteger = ':', kMap = '%' };

// A *header* is a line with a type and a number, such as `$5`.
inline constexpr size_t kMaxHeaderBytes = 1 + kMaxDigits + 2;

enum class Read { kWhole, kPartial, kMalformed };

// Takes a header off the front of `input`, if a whole one is there.
inline Read TakeHeader(std::string_view& input, Type type, uint64_t& number) {
  constexpr size_t kMaxNumberDigits = 18;  // So that sums of sizes do not overflow.
  if (input.empty()) return Read::kPartial;
  if (input[0] != type) return Read::kMalformed;
  size_t end = 1;
  const size_t limit = std::min(input.size(), 1 + kMaxNumberDigits);
  for (number = 0; end < limit && input[end] >= '0' && input[end] <= '9'; ++end)
    number = number * 10 + (input[end] - '0');
  if (end == input.size()) return Read::kPartial;
  if (end == 1 || input[end] != '\r') return Read::kMalformed;
  if (end + 1 == input.size()) return Read::kPartial;
  if (input[end + 1] != '\n') return Read::kMalformed;
  input.remove_prefix(end + 2);
  return Read::kWhole;
}

// The same for the `size` bytes that follow a string's header, and their line end.
inline Read TakeBytes(std::string_view& input, uint64_t size, std::string_view& bytes) {
  if (input.size() < size + 2) return Read::kPartial;
  if (input[size] != '\r' || input[size + 1] != '\n') return Read::kMalformed;
  bytes = {input.data(), size};
  input.remove_prefix(size + 2);
  return Read::kWhole;
}

inline char* PutHeader(char* out, Type type, uint64_t number) {
  *out++ = type;
  return std::copy_n("\r\n", 2, PutNumber(out, number));
}

inline void AppendHeader(Buffer& out, Type type, uint64_t number) {
  char* const start = out.Room(kMaxHeaderBytes);
  out.Advance(PutHeader(start, type, number) - start);
}

inline void AppendString(Buffer& out, std::string_view bytes) {
  AppendHeader(out, kString, bytes.size());
  out.Append(bytes);
  out.Append("\r\n");
}

// RESP2 has no maps, and sends each name and its value in one flat array.
inline char* PutMapHeader(char* out, int version, uint64_t pairs) {
  return version == 2 ? PutHeader(out, kArray, 2 * pairs) : PutHeader(out, kMap, pairs);
}

inline void AppendMapHeader(Buffer& out, int version, uint64_t pairs) {
  char* const start = out.Room(kMaxHeaderBytes);
  out.Advance(PutMapHeader(start, version, pairs) - start);
}

inline std::string_view Null(int version) { return version == 2 ? "*-1\r\n" : "_\r\n"; }

}  // namespace memlink::resp
