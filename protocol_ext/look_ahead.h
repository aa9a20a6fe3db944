// Tells the engine what a connection's pipelined requests will ask for.
#pragma once

#include <string_view>

#include "include/memlink/service.h"

namespace memlink {

// What it tells is only a hint, so it reads requests loosely and never fails. One for a connection.
class LookAhead {
 public:
  // `input` starts at a request line of the text protocol. Returns how many of its bytes need not
  // be shown again.
  size_t Read(EngineHandle& engine, std::string_view input) noexcept;

 private:
  // Where hints are of no use, ever more input passes unread.
  unsigned rest_ = 0;
  unsigned next_rest_ = 0;
};

}  // namespace memlink
