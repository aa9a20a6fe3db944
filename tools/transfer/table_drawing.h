// Knows the lines that a program draws around a table's rows when it prints them for people.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

namespace memlink::transfer {

// As -----+----, +---+---+, |---|:-:| or the same in box-drawing characters.
bool IsRule(std::string_view line);

// The number in psql's "(2 rows)", or in mysql's "2 rows in set (0.00 sec)".
std::optional<uint64_t> ParseRowCount(std::string_view line);

}  // namespace memlink::transfer
