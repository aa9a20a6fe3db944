// Turns the words of a request line into a Command.
#pragma once

#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "include/memlink/status.h"
#include "wire/command_table.h"

namespace memlink {

// Each `words` is the line without the command's name.
using Words = std::span<const std::string_view>;

// Takes a final `noreply` off `words`, if the command may have one. Works on malformed lines too,
// since their senders expect no reply either.
bool TakeNoreply(const CommandSpec& spec, Words& words);

// The size of the data that follows the line, if there is any and its size is readable.
std::optional<uint64_t> DataBytes(const CommandSpec& spec, Words words);

Status ParseKey(std::string_view word, std::string_view& key);
// The keys in the data of a `merge`.
Status ParseKeys(const Command& command, std::vector<std::string_view>& keys);
// Its cursor, which is on its line or before those keys.
std::string_view MergeCursorOf(const Command& command);

Status BadUsage(const CommandSpec& spec, Encoding encoding, std::string_view problem);
Status CheckDataSize(std::string_view data);

// Fills in all of `command` but its data. It keeps views of the words, which are those of the text
// protocol. `encoding` is the one that the client has used, for the messages.
Status ParseCommand(const CommandSpec& spec, Words words, Command& command,
                    Encoding encoding = Encoding::kText);
// Adds the options, such as `if=3:`, to a command that has its arguments.
Status ParseOptions(const CommandSpec& spec, Words words, Command& command);

}  // namespace memlink
