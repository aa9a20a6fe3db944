// A write command as the body of a log record: its number, then its arguments in table order.
#pragma once

#include <string_view>

#include "common/bytes.h"
#include "include/memlink/command.h"

namespace memlink {

void EncodeMutation(const Command& command, Buffer& out);
// Returns whether `record` is a well-formed write. The command keeps views of it.
bool DecodeMutation(std::string_view record, Command& command);

void EncodeListOptions(const ListOptions& options, Buffer& out);
// Fails the reader unless the options are valid.
ListOptions DecodeListOptions(ByteReader& in);
// Fails the reader unless the key has a valid size.
std::string_view DecodeKey(ByteReader& in);

}  // namespace memlink
