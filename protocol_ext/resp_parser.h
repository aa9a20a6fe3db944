// Turns the words of a RESP request into a Command.
#pragma once

#include <string_view>
#include <vector>

#include "base/bytes.h"
#include "include/memlink/host_abi.h"
#include "wire/command_parser.h"

namespace memlink {

using RespWords = std::span<const abi::Token>;

inline std::string_view ViewOf(const abi::Token& token) { return {token.value, token.length}; }

// The command with a name such as ML.RANGE, or null.
const CommandSpec* FindRespCommand(std::string_view name);

// It sorts the words into the line and the data of the text protocol, whose parser does the rest.
class RespParser {
 public:
  // `words` follow the name. The command keeps views of them, and of this object until Release.
  // Throws std::bad_alloc.
  Status Parse(const CommandSpec& spec, RespWords words, Command& command);
  void Release();

 private:
  Status AddToLine(const CommandSpec& spec, RespWords words);
  // Takes a count, and so many rows or keys, off the front of `words`.
  Status TakeRowsOrKeys(const CommandSpec& spec, RespWords& words);
  Status AddRow(std::string_view value, std::string_view mask);
  Status AddKey(std::string_view word);

  std::vector<std::string_view> line_;
  size_t line_bytes_ = 0;
  Buffer data_;
};

}  // namespace memlink
