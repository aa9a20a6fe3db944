// What the binlog and the dump have in common. docs/formats.md describes both byte by byte.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "engine/persist/file_system.h"

namespace memlink {

inline constexpr uint32_t kFormatVersion = 1;
inline constexpr uint32_t kWrittenAsMaster = 1;

// A state of the data. Lines count records from the data's very beginning, across files and
// histories, so `history` and `line` alone identify the state; `log_version` says where in this
// folder the next record is.
struct Position {
  uint64_t history = 0;
  uint64_t log_version = 0;
  uint64_t line = 0;
};

// Where the data comes from.
struct Lineage {
  static constexpr size_t kMaxEnded = 1024;
  struct Ended {
    uint64_t history;
    uint64_t line;
  };

  uint64_t origin = 0;  // The first history; all copies of the data share it.
  uint64_t history = 0;
  std::vector<Ended> ended;  // Oldest first.

  void Continue(uint64_t next_history, uint64_t line) {
    if (next_history == history) return;
    if (ended.size() == kMaxEnded) ended.erase(ended.begin());
    if (history != 0) ended.push_back({history, line});
    if (origin == 0) origin = next_history;
    history = next_history;
  }
};

// The refusal to use a file. `path` is from FileSystem::PathOf.
Status Damage(std::string_view path, uint64_t offset, std::string_view what);

// A header is a struct that starts with an 8-byte magic and the 32-bit format version, and ends
// with a 64-bit checksum of the rest.
void SealHeader(void* header, size_t size, std::string_view magic);
Status ReadHeader(File& file, std::string_view path, std::string_view magic, void* header,
                  size_t size);

template <typename Struct>
std::string_view BytesOf(const Struct& value) {
  static_assert(std::has_unique_object_representations_v<Struct>);
  return {reinterpret_cast<const char*>(&value), sizeof value};
}

}  // namespace memlink
