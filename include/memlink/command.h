// A list command in typed form. A write in this form is also what the binlog records.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>
#include <vector>

namespace memlink {

inline constexpr size_t kMaxKeyBytes = 250;
inline constexpr size_t kMaxValueBytes = 32'768;
// The size of a *short* value fits in a byte. Longer values are *long*.
inline constexpr size_t kMaxShortValueBytes = 255;
inline constexpr size_t kMaxReplyBytes = 32 << 20;
inline constexpr size_t kMaxDataBytes = 1 << 20;
inline constexpr uint64_t kMaxPageRows = 10'000;
inline constexpr uint64_t kMaxListElements = 4'000'000'000;
inline constexpr int kMaxFields = 15;
inline constexpr int kMaxMaskBits = 63;
inline constexpr int kTimeBits = 44;
inline constexpr size_t kMaxMergeKeys = 1000;
inline constexpr size_t kMaxOtherQueues = 15;
inline constexpr uint64_t kMaxWaitMs = 3'600'000;
// The `pos` that the protocol writes as -1.
inline constexpr uint64_t kEndPosition = UINT64_MAX;

// A command's number. wire/command_table.h has the values.
enum class Op : uint8_t;

// Which elements a read sees.
enum class Selection : uint8_t { kVisible, kTagged, kAll };

// One field of a maskformat. Files and the binary protocol hold it as this byte: the width in the
// low 6 bits, and the kind above them.
struct FieldFormat {
  enum Kind : uint8_t { kUnsigned = 0, kSigned = 0x40, kTime = 0x80 };

  uint8_t code = 0;

  int bits() const { return code & 0x3f; }
  Kind kind() const { return static_cast<Kind>(code & 0xc0); }
  uint64_t ones() const { return (uint64_t{1} << bits()) - 1; }
  int64_t highest() const { return static_cast<int64_t>(kind() == kSigned ? ones() / 2 : ones()); }
  int64_t lowest() const { return kind() == kSigned ? -highest() - 1 : 0; }
  // Between a number and the low bits of a word. A signed field is in two's complement.
  uint64_t Encode(int64_t number) const { return static_cast<uint64_t>(number) & ones(); }
  int64_t Decode(uint64_t word) const {
    return static_cast<int64_t>((word - lowest()) & ones()) + lowest();
  }

  // NOLINTNEXTLINE(modernize-use-nullptr): it takes the generated `< 0` for a pointer.
  auto operator<=>(const FieldFormat&) const = default;
};

// What an insert beyond `max` does: it drops elements at one end, or is refused.
enum class Drop : uint8_t { kTail, kHead, kNone };

// What `create` says of a list. `alter` can change some of it.
struct ListOptions {
  uint16_t valuelen = 0;  // 0: values are unsigned 64-bit integers.
  uint8_t field_count = 0;
  uint8_t order_count = 0;
  std::array<FieldFormat, kMaxFields> fields = {};
  // The ordering fields, numbered from 1, and negative for descending.
  std::array<int8_t, kMaxFields> order = {};
  bool unique = false;
  bool sorted = false;
  // A queue is ordered by its first field, the due time, and then by arrival. Its second field
  // counts deliveries. It drops nothing.
  bool queue = false;
  Drop drop = Drop::kTail;
  uint32_t attempts = 0;    // Of a queue. 0: no limit.
  uint64_t max = 0;         // 0: no cap.
  uint64_t max_age_ms = 0;  // 0: no limit.

  // A sorted list is the ordered list that has no ordering fields, so that values alone decide.
  bool is_ordered() const { return sorted || order_count != 0; }
  bool has_long_values() const { return valuelen > kMaxShortValueBytes; }
  // With drop=none, `alter` can lower `max` below the count. So whoever copies such a list sets
  // its `max` last.
  bool refuses_when_full() const { return max != 0 && drop == Drop::kNone; }

  // NOLINTNEXTLINE(modernize-use-nullptr): it takes the generated `< 0` for a pointer.
  auto operator<=>(const ListOptions&) const = default;
};

// The options that `alter` can set, as bits.
enum Alterable : uint8_t {
  kAltersValuelen = 1,
  kAltersFields = 2,
  kAltersMax = 4,
  kAltersDrop = 8,
  kAltersMaxAge = 16,
  kAltersAttempts = 32,
  kAltersAll = 63,
};

// The views belong to whoever made the command. Masks, filters and values stay as the client
// wrote them, since only the list knows their format.
struct Command {
  Op op = {};

  // Of commands on one list.
  std::string_view key;
  std::string_view data;    // What follows the request's line: a value, rows, or keys.
  std::string_view mask;    // Or the deltas of `adjust`.
  std::string_view filter;  // Or the condition of `if=`.
  std::string_view new_key;
  uint64_t position = 0;  // Where an element goes.
  uint64_t from = 0;      // How many passing elements a page skips.
  uint64_t count = 0;
  // As a client sends it. The engine makes it a Unix time before it logs the command.
  int64_t exptime = 0;
  // What `now` stands for. The engine sets it before it logs a write to a list with a time field.
  uint64_t now_ms = 0;
  bool is_span = false;  // `exptime` is seconds from now, however large it is.
  Selection selection = Selection::kVisible;
  bool from_tail = false;         // `desc`, or `pop tail`.
  bool hide = false;              // `tag del`, as against `tag reverse`.
  bool creates = false;           // `create=`, whose options are below.
  bool skips_duplicates = false;  // `skip` of `minsert`, or `unique` of `merge`.
  bool replaces = false;
  bool peeks = false;  // The read does not count as a use of its list.
  // The engine sets it before it logs a write with a short mask or filter, or with a range `a..b`.
  // An older server then refuses the record as too new. It would otherwise take it for damage.
  bool has_new_syntax = false;
  // The engine logs a `del` on a queue with this in place of the value, which may be long: how many
  // jobs come before it.
  std::optional<uint32_t> rank;
  uint8_t altered = 0;  // Which of the options `alter` sets.
  ListOptions options;

  // Of `claim`, and `wait_ms` also of `pop`.
  uint64_t lease_ms = 0;
  uint64_t wait_ms = 0;
  std::vector<std::string_view> other_keys;
  // Only in a `claim` of the master's own: it makes every job due this much earlier.
  uint64_t rewind_ms = 0;

  // Of `lists`, `items` and `rmprefix`.
  uint64_t cursor = 0;
  std::string_view prefix;
  bool on_items = false;  // `rmprefix` is for items, and not for lists.

  // Of `merge`.
  std::string_view merge_cursor;
  char key_separator = '\n';  // In `data`.

  // Of commands on the server.
  bool sets = false;  // `config` or `role` is to change something, not to show it.
  bool force = false;
  std::string_view setting;
  std::string_view setting_value;
  std::string_view setting_unit;    // The second word of a value such as `8 GiB`.
  std::string_view master_address;  // Empty for `role master`.
  std::string_view action;          // Of `steer`.
};

// A command's key, and then those of `or=`.
inline size_t KeyCountOf(const Command& command) { return 1 + command.other_keys.size(); }
inline std::string_view KeyAt(const Command& command, size_t index) {
  return index == 0 ? command.key : command.other_keys[index - 1];
}

}  // namespace memlink
