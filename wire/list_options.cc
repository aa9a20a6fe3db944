// A list's options: their words, their rules, and their bytes in files.
#include "wire/list_options.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <bitset>

#include "base/text.h"
#include "wire/lifetime.h"

namespace memlink {
namespace {

constexpr FieldFormat kTimeField = {FieldFormat::kTime | kTimeBits};
constexpr std::string_view kDropNames[] = {"tail", "head", "none"};

// In files.
enum OptionFlag : uint8_t {
  kIsUnique = 1,
  kIsSorted = 2,
  kDropsHead = 4,
  kDropsNone = 8,
  kHasOrder = 16,
  kHasMaxAge = 32,
  kHasLongValues = 64,
  kIsQueue = 128,
  kAllOptionFlags = 255,
};

std::string NameOf(FieldFormat field) {
  if (field == kTimeField) return "t";
  return fmt::format("{}{}", field.kind() == FieldFormat::kSigned ? "s" : "", field.bits());
}

bool IsValid(FieldFormat field) {
  if (field.kind() == FieldFormat::kUnsigned) return field.bits() >= 1;
  return field.kind() == FieldFormat::kSigned ? field.bits() >= 2 : field == kTimeField;
}

Status ParseMaskFormat(std::string_view word, ListOptions& options) {
  if (word == "0") return {};
  for (Splitter parts(word, ':'); !parts.done();) {
    if (options.field_count == kMaxFields) {
      return BadArgument(fmt::format("maskformat has more than {} fields", kMaxFields));
    }
    const std::string_view part = parts.Next();
    const std::optional<std::string_view> signed_bits = ValueAfter("s", part);
    const uint64_t bits = ParseInteger(signed_bits.value_or(part)).value_or(0);
    FieldFormat& field = options.fields[options.field_count++];
    if (bits <= kMaxMaskBits) field.code = bits | (signed_bits ? FieldFormat::kSigned : 0);
    if (IsWord(part, "t")) field = kTimeField;
    if (IsValid(field)) continue;
    return BadArgument(
        fmt::format("the width of field {0} is {1}, but must be a number from 1 to {2}, s2 to s{2} "
                    "for a signed field, or t for a time",
                    options.field_count, Quote(part), kMaxMaskBits));
  }
  return {};
}

Status ParseOrder(std::string_view word, ListOptions& options) {
  for (Splitter parts(word, ','); !parts.done();) {
    const std::optional<int8_t> field = ParseInteger<int8_t>(parts.Next());
    if (!field || options.order_count == kMaxFields) {
      return BadArgument(fmt::format(
          "order is {}, but must be numbers of fields, with - for descending, such as -1,3",
          Quote(word)));
    }
    options.order[options.order_count++] = *field;
  }
  return {};
}

Status ParseValuelen(std::string_view word, ListOptions& options) {
  uint64_t valuelen = 0;
  MEMLINK_TRY(ParseNumber("valuelen", word, 0, kMaxValueBytes, valuelen));
  options.valuelen = static_cast<uint16_t>(valuelen);
  return {};
}

Status ParseDrop(std::string_view word, ListOptions& options) {
  for (const Drop drop : {Drop::kTail, Drop::kHead, Drop::kNone}) {
    options.drop = drop;
    if (IsWord(word, NameOf(drop))) return {};
  }
  return BadArgument(fmt::format("drop is {}, but must be head, tail or none", Quote(word)));
}

Status ParseAttempts(std::string_view word, uint64_t least, ListOptions& options) {
  uint64_t attempts = 0;
  MEMLINK_TRY(ParseNumber("attempts", word, least, UINT32_MAX, attempts));
  options.attempts = static_cast<uint32_t>(attempts);
  return {};
}

// Reads the words of `create` and of `alter` that have a name and a value.
class NamedOptions {
 public:
  // In `alter`, a limit of 0 takes the limit away.
  NamedOptions(ListOptions& options, bool alters) : options_(options), alters_(alters) {}

  uint8_t given() const { return given_; }

  Status Parse(std::string_view word) {
    const uint64_t least = alters_ ? 0 : 1;
    if (Takes(word, "max=", kAltersMax))
      return ParseNumber("max", word, least, kMaxListElements, options_.max);
    if (Takes(word, "drop=", kAltersDrop)) return ParseDrop(word, options_);
    if (Takes(word, "max_age=", kAltersMaxAge))
      return ParseSpanOf("max_age", word, least, options_.max_age_ms);
    if (Takes(word, "attempts=", kAltersAttempts)) return ParseAttempts(word, least, options_);
    if (alters_ && Takes(word, "valuelen=", kAltersValuelen)) return ParseValuelen(word, options_);
    if (alters_ && Takes(word, "maskformat=", kAltersFields))
      return ParseMaskFormat(word, options_);
    return BadArgument(fmt::format(
        "unexpected {}; the options are {}, max=N, drop=head|tail|none, max_age=SPAN and "
        "attempts=N, each once",
        Quote(word), alters_ ? "valuelen=N, maskformat=F" : "unique, sorted, order=FIELDS, queue"));
  }

 private:
  // If so, leaves the value in `word`.
  bool Takes(std::string_view& word, std::string_view name, Alterable option) {
    if ((given_ & option) != 0 || !ValueAfter(name, word)) return false;
    given_ |= option;
    word.remove_prefix(name.size());
    return true;
  }

  ListOptions& options_;
  const bool alters_;
  uint8_t given_ = 0;
};

Status CheckQueue(const ListOptions& options) {
  if (!options.queue)
    return options.attempts == 0 ? Status() : BadArgument("attempts is only for a queue");
  const FieldFormat deliveries = options.fields[1];
  if (options.field_count < 2 || options.fields[0] != kTimeField ||
      deliveries.kind() != FieldFormat::kUnsigned) {
    return BadArgument(fmt::format(
        "maskformat is {}, but a queue's starts with a due time and an unsigned count, as in t:8",
        FormatMaskFormat(options)));
  }
  if (options.sorted || options.order_count != 1 || options.order[0] != 1)
    return BadArgument("a queue goes by its due times, so it takes no other order and no sorted");
  if (options.drop != Drop::kNone)
    return BadArgument("a full queue refuses new jobs and drops none, so its drop must be none");
  if (options.attempts > deliveries.ones()) {
    return BadArgument(fmt::format("attempts is {}, but field 2 counts deliveries only up to {}",
                                   options.attempts, deliveries.ones()));
  }
  return {};
}

// The rules between options.
Status CheckTogether(const ListOptions& options) {
  MEMLINK_TRY(CheckQueue(options));
  int total_bits = 0;
  for (const FieldFormat field : options.fields) total_bits += field.bits();
  if (total_bits > kMaxMaskBits) {
    return BadArgument(fmt::format("maskformat has {} bits in all, but the limit is {}", total_bits,
                                   kMaxMaskBits));
  }
  std::bitset<kMaxFields + 1> named;
  for (int i = 0; i < options.order_count; ++i) {
    const int field = std::abs(options.order[i]);
    if (field < 1 || field > options.field_count) {
      return BadArgument(
          fmt::format("order names field {}, but maskformat {} has no such field; the first is 1",
                      field, FormatMaskFormat(options)));
    }
    if (named[field]) return BadArgument(fmt::format("order names field {} twice", field));
    named[field] = true;
  }
  if (options.sorted && options.order_count != 0)
    return BadArgument("give sorted, which goes by value, or order, which goes by fields");
  if (options.max_age_ms != 0 &&
      (options.order_count == 0 || options.fields[std::abs(options.order[0]) - 1] != kTimeField)) {
    return BadArgument(
        "max_age needs a list whose first ordering field is a time, as in t order=-1");
  }
  return {};
}

// Whether every number of one field fits the other, and means the same there.
bool Holds(FieldFormat wider, FieldFormat old) {
  return (wider == kTimeField) == (old == kTimeField) && wider.lowest() <= old.lowest() &&
         wider.highest() >= old.highest();
}

Status CheckNothingIsLost(const ListOptions& old, const ListOptions& options) {
  if ((options.valuelen == 0) != (old.valuelen == 0))
    return BadArgument(
        "alter cannot change a list between integers, which are valuelen 0, and bytes");
  if (options.valuelen < old.valuelen) {
    return BadArgument(fmt::format("valuelen is {}, and alter can only raise it", old.valuelen));
  }
  if (options.field_count < old.field_count) {
    return BadArgument(
        fmt::format("maskformat is {}, and alter cannot remove a field; give the whole new format",
                    FormatMaskFormat(old)));
  }
  for (int i = 0; i < old.field_count; ++i) {
    if (Holds(options.fields[i], old.fields[i])) continue;
    return BadArgument(fmt::format("field {} is {}, and {} does not hold all that it can", i + 1,
                                   NameOf(old.fields[i]), NameOf(options.fields[i])));
  }
  return {};
}

std::string OrderInWords(const ListOptions& options) {
  return options.sorted ? "sorted" : "order=" + FormatOrder(options);
}

}  // namespace

Status ParseListOptions(std::span<const std::string_view> words, ListOptions& options) {
  MEMLINK_TRY(ParseValuelen(words[0], options));
  MEMLINK_TRY(ParseMaskFormat(words[1], options));
  NamedOptions named(options, /*alters=*/false);
  for (const std::string_view word : words.subspan(2)) {
    if (IsWord(word, "unique")) {
      options.unique = true;
    } else if (IsWord(word, "sorted")) {
      options.unique = options.sorted = true;
    } else if (IsWord(word, "queue")) {
      options.queue = true;
    } else if (const auto order = ValueAfter("order=", word); order && options.order_count == 0) {
      MEMLINK_TRY(ParseOrder(*order, options));
    } else {
      MEMLINK_TRY(named.Parse(word));
    }
  }
  if (options.queue) {
    if (options.order_count == 0) options.order[options.order_count++] = 1;
    if ((named.given() & kAltersDrop) == 0) options.drop = Drop::kNone;
  } else if (options.order_count != 0) {
    options.unique = true;
  }
  return CheckTogether(options);
}

Status ParseListFormat(std::string_view text, ListOptions& options) {
  std::array<std::string_view, 16> words;
  size_t count = 0;
  Splitter parts(text, '/');
  while (!parts.done() && count < words.size()) words[count++] = parts.Next();
  if (count >= 2 && parts.done()) return ParseListOptions({words.data(), count}, options);
  return BadArgument(fmt::format(
      "the format is {}, but must be VALUELEN/MASKFORMAT[/OPTION]..., as in 0/t:4/order=-1",
      Quote(text)));
}

Status ParseStat(FunctionRef<std::string(std::string_view name)> text_of, ListOptions& options) {
  std::vector<std::string> words = {text_of("valuelen"), text_of("maskformat")};
  for (const char* flag : {"unique", "sorted", "queue"}) {
    if (text_of(flag) == "1") words.emplace_back(flag);
  }
  for (const char* name : {"order", "max", "drop", "max_age", "attempts"}) {
    const std::string text = text_of(name);
    if (!text.empty() && text != "0") words.push_back(fmt::format("{}={}", name, text));
  }
  options = {};
  return ParseListOptions(std::vector<std::string_view>(words.begin(), words.end()), options);
}

Status ParseAlterations(std::span<const std::string_view> words, ListOptions& options,
                        uint8_t& altered) {
  NamedOptions named(options, /*alters=*/true);
  for (const std::string_view word : words) MEMLINK_TRY(named.Parse(word));
  altered = named.given();
  return {};
}

Status Alter(const Command& alter, ListOptions& options) {
  const ListOptions old = options;
  const ListOptions& given = alter.options;
  if (alter.altered & kAltersValuelen) options.valuelen = given.valuelen;
  if (alter.altered & kAltersFields) {
    options.field_count = given.field_count;
    options.fields = given.fields;
  }
  if (alter.altered & kAltersMax) options.max = given.max;
  if (alter.altered & kAltersDrop) options.drop = given.drop;
  if (alter.altered & kAltersMaxAge) options.max_age_ms = given.max_age_ms;
  if (alter.altered & kAltersAttempts) options.attempts = given.attempts;
  MEMLINK_TRY(CheckNothingIsLost(old, options));
  return CheckTogether(options);
}

Status CheckMergeable(const ListOptions& a, const ListOptions& b) {
  if (a.order != b.order)
    return BadArgument(fmt::format("have {} and {}", OrderInWords(a), OrderInWords(b)));
  if ((a.valuelen == 0) != (b.valuelen == 0)) return BadArgument("hold integers and bytes");
  for (int i = 0; i < std::min(a.field_count, b.field_count); ++i) {
    if (a.fields[i] == b.fields[i]) continue;
    return BadArgument(
        fmt::format("have {} and {} as field {}", NameOf(a.fields[i]), NameOf(b.fields[i]), i + 1));
  }
  return {};
}

std::string_view WarningAboutDrop(const ListOptions& options) {
  if (options.max == 0 || options.drop != Drop::kTail) return {};
  if (options.sorted) {
    return "once it is full, this list drops its highest values, which among ids are the newest; "
           "to keep those, give drop=head";
  }
  if (options.order[0] <= 0 || options.fields[options.order[0] - 1] != kTimeField) return {};
  return "once it is full, this list drops its latest times; to keep those, give drop=head";
}

std::vector<std::string> WordsOf(const ListOptions& options) {
  std::vector<std::string> words = {fmt::to_string(options.valuelen), FormatMaskFormat(options)};
  if (options.unique)
    words.push_back(options.is_ordered() && !options.queue ? OrderInWords(options) : "unique");
  if (options.queue) words.emplace_back("queue");
  if (options.attempts != 0) words.push_back(fmt::format("attempts={}", options.attempts));
  if (options.max != 0) words.push_back(fmt::format("max={}", options.max));
  if (options.drop != Drop::kTail) words.push_back(fmt::format("drop={}", NameOf(options.drop)));
  if (options.max_age_ms != 0) words.push_back(fmt::format("max_age={}", options.max_age_ms));
  return words;
}

std::string FormatMaskFormat(const ListOptions& options) {
  std::string text = options.field_count == 0 ? "0" : "";
  for (int i = 0; i < options.field_count; ++i)
    text.append(i == 0 ? "" : ":").append(NameOf(options.fields[i]));
  return text;
}

std::string FormatOrder(const ListOptions& options) {
  if (options.order_count == 0) return "0";
  return fmt::to_string(fmt::join(std::span(options.order.data(), options.order_count), ","));
}

std::string_view NameOf(Drop drop) { return kDropNames[static_cast<size_t>(drop)]; }

void EncodeListOptions(const ListOptions& options, Buffer& out) {
  out.AppendFixed(static_cast<uint8_t>(std::min<size_t>(options.valuelen, kMaxShortValueBytes)));
  out.AppendString({reinterpret_cast<const char*>(options.fields.data()), options.field_count});
  out.AppendVarint(
      (options.unique ? kIsUnique : 0) | (options.sorted ? kIsSorted : 0) |
      (options.drop == Drop::kHead ? kDropsHead : 0) |
      (options.drop == Drop::kNone ? kDropsNone : 0) | (options.order_count != 0 ? kHasOrder : 0) |
      (options.max_age_ms != 0 ? kHasMaxAge : 0) |
      (options.has_long_values() ? kHasLongValues : 0) | (options.queue ? kIsQueue : 0));
  out.AppendVarint(options.max);
  if (options.order_count != 0)
    out.AppendString({reinterpret_cast<const char*>(options.order.data()), options.order_count});
  if (options.max_age_ms != 0) out.AppendVarint(options.max_age_ms);
  if (options.has_long_values()) out.AppendVarint(options.valuelen);
  if (options.queue) out.AppendVarint(options.attempts);
}

ListOptions DecodeListOptions(ByteReader& in) {
  ListOptions options;
  options.valuelen = in.Fixed<uint8_t>();
  for (const char code : in.Bytes(in.Varint(kMaxFields))) {
    if (!IsValid(options.fields[options.field_count++] = {static_cast<uint8_t>(code)})) in.Fail();
  }
  const uint64_t flags = in.Varint(kAllOptionFlags);
  options.unique = (flags & kIsUnique) != 0;
  options.sorted = (flags & kIsSorted) != 0;
  options.drop = flags & kDropsNone ? Drop::kNone : flags & kDropsHead ? Drop::kHead : Drop::kTail;
  options.max = in.Varint(kMaxListElements);
  for (const char field : in.Bytes(flags & kHasOrder ? in.Varint(kMaxFields) : 0))
    options.order[options.order_count++] = static_cast<int8_t>(field);
  if (flags & kHasMaxAge) options.max_age_ms = in.Varint(kMaxSpanMs);
  if (flags & kHasLongValues) options.valuelen = in.Varint(kMaxValueBytes);
  options.queue = (flags & kIsQueue) != 0;
  if (options.queue) options.attempts = in.Varint(UINT32_MAX);
  if ((options.is_ordered() && !options.unique && !options.queue) || !CheckTogether(options).ok())
    in.Fail();
  return options;
}

}  // namespace memlink
