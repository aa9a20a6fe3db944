// The layout of a dump: a header, then frames, each a run of entries, the last entry an end mark.
#pragma once

#include <cstdint>
#include <string_view>

#include "base/bytes.h"
#include "engine/base/columns.h"
#include "engine/base/item_record.h"
#include "engine/persist/format.h"
#include "include/memlink/command.h"

namespace memlink {

inline constexpr char kDumpName[] = "dump.dat";
inline constexpr char kPreviousDumpName[] = "dump.dat.prev";
inline constexpr char kTemporaryDumpName[] = "dump.dat.tmp";
inline constexpr char kReceivedDumpName[] = "dump.dat.part";
inline constexpr std::string_view kDumpMagic = "MLNKDUMP";

struct DumpHeader {
  char magic[8];
  uint32_t format;
  uint32_t flags;
  uint64_t version;
  uint64_t origin;
  Position position;
  uint64_t salt;
  uint64_t created;
  uint64_t file_bytes;
  uint64_t checksum;
};

enum class DumpEntry : uint8_t { kList = 1, kBlock, kEndedHistory, kEnd, kItem, kLongBlock };

// Takes the sections of a snapshot, one thread at a time.
class SectionSink {
 public:
  virtual Status WriteSection(std::string_view section) = 0;

 protected:
  ~SectionSink() = default;
};

// Comes before its blocks, which name it by `number`. Blocks of several lists may interleave.
struct DumpList {
  uint64_t number = 0;
  std::string_view key;
  ListOptions options;
  uint32_t expires = 0;  // By the LifetimeClock, or 0.
  uint64_t block_count = 0;
  uint64_t last_write_ms = 0;  // Of a queue. See QueueState.
};

}  // namespace memlink
