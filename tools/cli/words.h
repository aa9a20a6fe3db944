// Splits a line of the shell into words, and writes any bytes as such a word.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "client/cpp/call.h"

namespace memlink::cli {

using client::BadRequest;
using client::Error;
using client::Result;

struct Word {
  std::string text;
  bool literal = false;  // It was quoted or escaped, and so is never an option.
  size_t start = 0;      // Its place in the line.
  size_t end = 0;
};

// Blanks separate words. Single quotes keep all bytes as they are; elsewhere a backslash starts an
// escape. A line that starts with # has no words.
Result<std::vector<Word>> SplitWords(std::string_view line);

// Replaces the escapes in a text that has no quoting.
Result<std::string> Unescape(std::string_view text);

// What SplitWords reads as one word with these bytes.
std::string AsWord(std::string_view bytes);

}  // namespace memlink::cli
