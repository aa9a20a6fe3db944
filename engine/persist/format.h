// What the binlog and the dump have in common. docs/internals/formats.md has their layouts.
#pragma once

#include <algorithm>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "engine/persist/file_system.h"

namespace memlink {

// Files are written in this version. Each version only adds to those before it.
inline constexpr uint32_t kFormatVersion = 4;
// The flags of a header.
inline constexpr uint32_t kWrittenAsMaster = 1;
// Of a log that starts a replacement of all the folder's data. Until a dump names it, it is void.
inline constexpr uint32_t kAwaitsDump = 2;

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

  // The history in which the data reached `line`. Two copies of one origin that have both reached a
  // line had the same data there if they agree on this.
  uint64_t WriterOf(uint64_t line) const {
    for (const Ended& past : ended) {
      if (past.line >= line) return past.history;
    }
    return history;
  }
  // Whether that history has ended here, at `least_line` or later.
  bool HasLeft(uint64_t past_history, uint64_t least_line = 0) const {
    return std::any_of(ended.begin(), ended.end(), [&](const Ended& past) {
      return past.history == past_history && past.line >= least_line;
    });
  }
  // Whether data that is now at `end_line` has been in the state that `writer` left at `line`.
  bool Passed(uint64_t writer, uint64_t line, uint64_t end_line) const {
    return line == 0 || (line <= end_line && WriterOf(line) == writer);
  }
};

// A history or an origin, as people see it.
std::string FormatId(uint64_t id);

// The refusal to use a file. `path` is from FileSystem::PathOf.
Status Damage(std::string_view path, uint64_t offset, std::string_view what);
// What a running server says of a file or folder that is no longer as it left it.
Status ChangedByOthers(std::string_view path);

Status HasFile(FileSystem& folder, std::string_view name, bool& found);
// Succeeds too if there is no such file.
Status RemoveDurably(FileSystem& folder, const std::string& name);
// Makes a durable file, which never has its name without all its bytes.
Status WriteWholeFile(FileSystem& folder, const std::string& temporary_name,
                      const std::string& name, std::string_view bytes);

// A header is a struct that starts with an 8-byte magic and the 32-bit format version, and ends
// with a 64-bit checksum of the rest.
void SealHeader(void* header, size_t size, std::string_view magic);
Status ReadHeader(File& file, std::string_view path, std::string_view magic, void* header,
                  size_t size);

}  // namespace memlink
