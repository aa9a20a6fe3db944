// The framing, opcodes and statuses of memcached's binary protocol.
#pragma once

#include <cstdint>

namespace memlink::binary {

inline constexpr uint8_t kRequestMagic = 0x80;
inline constexpr uint8_t kResponseMagic = 0x81;

// Followed by extras, key and value, which make up `body_size`. Numbers are in network order.
struct Header {
  uint8_t magic;
  uint8_t opcode;
  uint16_t key_size;
  uint8_t extras_size;
  uint8_t datatype;
  uint16_t vbucket_or_status;
  uint32_t body_size;
  uint32_t opaque;
  uint64_t cas;
};
static_assert(sizeof(Header) == 24);

enum Opcode : uint8_t {
  kGet = 0x00,
  kSet = 0x01,
  kAdd = 0x02,
  kReplace = 0x03,
  kDelete = 0x04,
  kIncrement = 0x05,
  kDecrement = 0x06,
  kQuit = 0x07,
  kFlush = 0x08,
  kGetQuiet = 0x09,
  kNoop = 0x0a,
  kVersion = 0x0b,
  kGetKey = 0x0c,
  kGetKeyQuiet = 0x0d,
  kAppend = 0x0e,
  kPrepend = 0x0f,
  kStat = 0x10,
  kSetQuiet = 0x11,
  kAddQuiet = 0x12,
  kReplaceQuiet = 0x13,
  kDeleteQuiet = 0x14,
  kIncrementQuiet = 0x15,
  kDecrementQuiet = 0x16,
  kQuitQuiet = 0x17,
  kFlushQuiet = 0x18,
  kAppendQuiet = 0x19,
  kPrependQuiet = 0x1a,
  kVerbosity = 0x1b,
  kTouch = 0x1c,
  kGat = 0x1d,
  kGatQuiet = 0x1e,
  kGatKey = 0x23,
  kGatKeyQuiet = 0x24,
};

enum Response : uint16_t {
  kSuccess = 0x00,
  kNotFound = 0x01,
  kExists = 0x02,
  kTooLarge = 0x03,
  kInvalid = 0x04,
  kNotStored = 0x05,
  kNotANumber = 0x06,
  kNotMyVbucket = 0x07,
  kDenied = 0x20,
  kUnknownCommand = 0x81,
  kNoMemory = 0x82,
  kUnsupported = 0x83,
  kInternal = 0x84,
  kTemporaryFailure = 0x86,
};

}  // namespace memlink::binary
