// Writes the rows of a page, in the two encodings that are text. Most of a page's time goes here.
//
//   Encoding::kText  2 ab 3:1 del\r\n
//   Encoding::kResp  *3\r\n$2\r\nab\r\n$3\r\n3:1\r\n:1\r\n
#pragma once

#include "base/bytes.h"
#include "include/memlink/service.h"
#include "wire/command_table.h"

namespace memlink {

template <Encoding kEncoding>
void AppendRows(Buffer& out, const ListOptions& options, std::span<const Element> rows);
template <Encoding kEncoding>
void AppendRun(Buffer& out, const ListOptions& options, const ElementRun& run);

// In the text protocol.
void AppendMergedRow(Buffer& out, uint64_t place, const ListOptions& options, const Element& row);

}  // namespace memlink
