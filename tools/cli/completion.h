// Finds the ways to finish the word that is being typed in the shell.
#pragma once

#include "client/cpp/include/memlink/client.h"

namespace memlink::cli {

struct Completion {
  size_t start = 0;                  // Where the word begins in the line.
  std::string typed;                 // Its bytes so far.
  std::vector<std::string> choices;  // In order. Each starts with `typed`.
  bool is_partial = false;           // There may be more choices.
  bool is_option = false;
};

// `line` ends at the cursor. Keys and settings come from the server, in a bounded number of calls.
Completion Complete(std::string_view line, client::Client& client);

}  // namespace memlink::cli
