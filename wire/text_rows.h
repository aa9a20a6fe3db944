// Writes the rows of a page in the text protocol. Most of a page's time goes here.
#pragma once

#include "include/memlink/service.h"

namespace memlink {

// What the functions below need at `out`. They may write past the end that they return.
size_t RoomForRows(const ListOptions& options, std::span<const Element> rows);
size_t RoomForRun(const ListOptions& options, const ElementRun& run);

char* PutRows(char* out, const ListOptions& options, std::span<const Element> rows);
char* PutRun(char* out, const ListOptions& options, const ElementRun& run);

}  // namespace memlink
