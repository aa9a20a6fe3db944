// What a list's entry has on a server with a cold store.
#pragma once

#include <atomic>

#include "engine/base/cold_store.h"

namespace memlink {

// It lies just before its entry, in the same allocation. The entry's lock guards it, and the
// EvictionLine's lock guards `links` and `is_refused`.
struct ColdState {
  struct Links {
    ColdState* earlier;
    ColdState* later;
  };
  // Of a cold list, as they were in memory.
  struct Figures {
    uint32_t visible;
    uint32_t tagged;
    uint32_t allocated_bytes;
    uint32_t used_bytes;
  };

  // Since the list's last turn in line.
  enum class Use : uint8_t { kNone, kUsed, kLoadedForPeek };

  // Writes to shared memory only once in a turn of the line.
  void NoteUse() {
    if (use.load(std::memory_order_relaxed) != Use::kUsed)
      use.store(Use::kUsed, std::memory_order_relaxed);
  }

  // The elements. A list in memory keeps its record until it changes.
  ColdRecord record;
  union {
    Links links = {};
    Figures figures;
  };
  uint32_t record_blocks = 0;
  bool is_in_line = false;
  bool is_refused = false;
  std::atomic<Use> use = Use::kNone;
};
static_assert(sizeof(ColdState) == 40);

}  // namespace memlink
