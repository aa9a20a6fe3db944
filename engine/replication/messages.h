// What a master and a slave say to each other. See docs/internals/sync-protocol.md.
#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <string_view>
#include <tuple>

namespace memlink::replication {

using Clock = std::chrono::steady_clock;

inline constexpr uint64_t kProtocolVersion = 1;
// Each side sends something this often, whatever its `timeout`.
inline constexpr auto kHeartbeatInterval = std::chrono::milliseconds(250);

enum class Type : uint8_t {
  kSync = 100,
  kGetDump,
  kHello,
  kChallenge,
  kProof,
  kRefusal,
  kAnswer,
  kHistory,
  kRecords,
  kHeartbeat,
  kAck,
  kDumpStart,
  kDumpBytes,
};

// How far the sender's data is a master's word.
enum SourceState : uint64_t {
  kCutOffSlave,
  kLinkedSlave,  // A master feeds it, directly or not.
  kMaster,
  kCaughtUpSlave,  // It also has all that its own master has lately been heard to have.
};

// Each message lists its fields in their order on the wire. Its views are of the Wire's input.

// ---- From the slave ----

struct Hello {
  static constexpr Type kType = Type::kHello;
  uint64_t version = 0;
  uint64_t has_secret = 0;
  std::string_view nonce;
  auto fields() { return std::tie(version, has_secret, nonce); }
};

struct Sync {
  static constexpr Type kType = Type::kSync;
  uint64_t process = 0;  // Random, and the same on all links of one run.
  uint64_t origin = 0;
  uint64_t writer = 0;  // See Lineage::WriterOf.
  uint64_t line = 0;
  uint64_t needs_dump = 0;
  auto fields() { return std::tie(process, origin, writer, line, needs_dump); }
};

// A dump's salt is random, so it tells dumps of one version apart.
struct GetDump {
  static constexpr Type kType = Type::kGetDump;
  uint64_t version = 0;
  uint64_t salt = 0;
  uint64_t held_bytes = 0;
  uint64_t rejected_salt = 0;  // Of a dump that proved damaged, or 0.
  auto fields() { return std::tie(version, salt, held_bytes, rejected_salt); }
};

struct Ack {
  static constexpr Type kType = Type::kAck;
  uint64_t line = 0;
  uint64_t log_bytes = 0;  // Of the records logged since the Sync, with their frames.
  uint64_t round = 0;      // Of the last Heartbeat.
  auto fields() { return std::tie(line, log_bytes, round); }
};

// ---- From either ----

struct Proof {
  static constexpr Type kType = Type::kProof;
  std::string_view code;
  auto fields() { return std::tie(code); }
};

// ---- From the master ----

struct Challenge {
  static constexpr Type kType = Type::kChallenge;
  std::string_view nonce;
  auto fields() { return std::tie(nonce); }
};

struct Refusal {
  static constexpr Type kType = Type::kRefusal;
  std::string_view cause;
  auto fields() { return std::tie(cause); }
};

struct Answer {
  static constexpr Type kType = Type::kAnswer;

  uint64_t streams = 0;    // Else the slave needs a dump.
  uint64_t is_prefix = 0;  // The master has all that the slave has.
  uint64_t source_state = kCutOffSlave;
  uint64_t origin = 0;
  uint64_t history = 0;
  uint64_t line = 0;
  auto fields() { return std::tie(streams, is_prefix, source_state, origin, history, line); }
};

// The records that follow are of this history.
struct History {
  static constexpr Type kType = Type::kHistory;
  uint64_t history = 0;
  uint64_t source_state = kCutOffSlave;
  auto fields() { return std::tie(history, source_state); }
};

struct Records {
  static constexpr Type kType = Type::kRecords;
  uint64_t first_line = 0;
  uint64_t master_line = 0;
  std::string_view strings;  // A string for each record.
  auto fields() { return std::tie(first_line, master_line, strings); }
};

struct Heartbeat {
  static constexpr Type kType = Type::kHeartbeat;
  uint64_t round = 0;
  uint64_t master_line = 0;
  uint64_t source_state = kCutOffSlave;
  // Of its LifetimeClock. An older master does not send it.
  std::optional<uint64_t> time_ms = {};  // NOLINT(*-member-init)
  auto fields() { return std::tie(round, master_line, source_state, time_ms); }
};

struct DumpStart {
  static constexpr Type kType = Type::kDumpStart;
  uint64_t version = 0;
  uint64_t salt = 0;
  uint64_t file_bytes = 0;
  uint64_t offset = 0;  // The bytes that the slave holds, or 0 to start over.
  auto fields() { return std::tie(version, salt, file_bytes, offset); }
};

struct DumpBytes {
  static constexpr Type kType = Type::kDumpBytes;
  std::string_view bytes;
  auto fields() { return std::tie(bytes); }
};

}  // namespace memlink::replication
