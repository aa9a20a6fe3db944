// A page of several ordered lists, as if they were one.
#pragma once

#include <span>

#include "engine/list/list.h"

namespace memlink {

// Answers a `merge`. `lists` has null for a key without a list, and the others pass CheckMergeable
// with each other. Throws std::bad_alloc.
Status Merge(std::span<const List* const> lists, const Command& command, uint64_t now_ms,
             ReplySink& sink, Budget& budget);

}  // namespace memlink
