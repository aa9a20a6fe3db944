// Answers RESP's COMMAND from the table of commands. redis-cli takes its hints and help from it.
#pragma once

#include "protocol_ext/resp_parser.h"

namespace memlink {

// `words` follow COMMAND. Returns false, and writes nothing, if they ask for something unknown.
bool DescribeCommands(RespWords words, int version, Buffer& out);

}  // namespace memlink
