// Tells the engine what a connection's pipelined requests will ask for.
#pragma once

#include <string_view>

#include "include/memlink/service.h"

namespace memlink {

// What it tells is only a hint, so it reads requests loosely and never fails. `input` starts at a
// request in any protocol. Returns how many of its bytes need not be shown again.
//
// Where hints are of no use, ever more input passes unread. `rest` is the connection's own.
size_t PrefetchPipeline(EngineHandle& engine, std::string_view input,
                        abi::InputAhead::Rest& rest) noexcept;

}  // namespace memlink
