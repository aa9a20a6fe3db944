// A write command as the body of a log record.
#include "engine/persist/mutation_codec.h"

#include "wire/command_table.h"
#include "wire/lifetime.h"
#include "wire/list_options.h"

namespace memlink {
namespace {

static_assert(kCommands.size() < static_cast<size_t>(ItemRecord::Kind::kPut),
              "the first byte of a record must tell a command from a change to an item");

// Among an item's marks in a record.
constexpr uint8_t kHasExplicitCas = 4;

// What a write has beside its arguments. These flags follow the arguments unless all are 0, and
// then come the values of those that have one.
enum Extra : uint16_t {
  kHasNow = 1,
  kHasCondition = 2,
  kCreatesList = 4,
  kSkipsDuplicates = 8,
  kReplacesList = 16,
  kTakesTagged = 32,
  kHasNewSyntax = 64,
  kRewinds = 128,
  kHasRank = 256,
};

uint64_t ExtrasOf(const CommandSpec& spec, const Command& command) {
  return (command.now_ms != 0 ? kHasNow : 0) |
         (spec.has(CommandSpec::kIf) && !command.filter.empty() ? kHasCondition : 0) |
         (command.creates ? kCreatesList : 0) | (command.skips_duplicates ? kSkipsDuplicates : 0) |
         (command.replaces ? kReplacesList : 0) | (command.has_new_syntax ? kHasNewSyntax : 0) |
         (command.selection == Selection::kAll ? kTakesTagged : 0) |
         (command.rewind_ms != 0 ? kRewinds : 0) | (command.rank ? kHasRank : 0);
}

uint64_t PossibleExtras(const CommandSpec& spec) {
  return kHasNow | kHasNewSyntax | (spec.has(CommandSpec::kIf) ? kHasCondition : 0) |
         (spec.has(CommandSpec::kCreating) ? kCreatesList : 0) |
         (spec.has(CommandSpec::kSkip) ? kSkipsDuplicates : 0) |
         (spec.has(CommandSpec::kReplace) ? kReplacesList : 0) |
         (spec.has(Arg::kEnd) ? kTakesTagged : 0) | (spec.has(Arg::kLease) ? kRewinds : 0) |
         (spec.op == Op::kDel ? kHasRank : 0);
}

uint64_t DecodeNonzero(ByteReader& in) {
  const auto number = in.Fixed<uint64_t>();
  if (number == 0) in.Fail();
  return number;
}

struct ArgEncoder {
  void Key(std::string_view key) const { out.AppendString(key); }
  void Text(std::string_view text) const { out.AppendString(text); }
  // The very end wraps to 0, a single byte.
  void Position(uint64_t position) const { out.AppendVarint(position + 1); }
  template <typename Integer>
  void Number(Integer number, uint64_t /*max*/) const {
    out.AppendVarint(static_cast<uint64_t>(number));
  }
  void Options(const ListOptions& options) const { EncodeListOptions(options, out); }

  Buffer& out;
};

struct ArgDecoder {
  void Key(std::string_view& key) const { key = DecodeKey(in); }
  void Text(std::string_view& text) const { text = in.String(); }
  void Position(uint64_t& position) const { position = in.Varint() - 1; }
  template <typename Integer>
  void Number(Integer& number, uint64_t max) const {
    number = static_cast<Integer>(in.Varint(max));
  }
  void Options(ListOptions& options) const { options = DecodeListOptions(in); }

  ByteReader& in;
};

// The layout of each kind of argument, for both directions. Every kind has one, so any command of
// the table can be a write.
template <typename Coder, typename MaybeConstCommand>
void CodeArg(Coder coder, Arg arg, MaybeConstCommand& command) {
  switch (arg) {
    case Arg::kKey:
      return coder.Key(command.key);
    case Arg::kOptionalKey:
      return coder.Text(command.key);
    case Arg::kNewKey:
      return coder.Key(command.new_key);
    case Arg::kValue:
    case Arg::kData:
    case Arg::kKeys:
      return coder.Text(command.data);
    case Arg::kMask:
    case Arg::kDeltas:
      return coder.Text(command.mask);
    case Arg::kFilter:
      return coder.Text(command.filter);
    case Arg::kPrefix:
    case Arg::kNonemptyPrefix:
      return coder.Text(command.prefix);
    case Arg::kKeySpace:
      return coder.Number(command.on_items, 1);
    case Arg::kAction:
      return coder.Text(command.action);
    case Arg::kPosition:
      return coder.Position(command.position);
    case Arg::kFrom:
      return coder.Number(command.from, UINT64_MAX);
    case Arg::kCursor:
      return coder.Number(command.cursor, UINT64_MAX);
    case Arg::kMergeCursor:
      return coder.Text(command.merge_cursor);
    case Arg::kCount:
      return coder.Number(command.count, kMaxPageRows);
    case Arg::kTagAction:
      return coder.Number(command.hide, 1);
    case Arg::kEnd:
      return coder.Number(command.from_tail, 1);
    case Arg::kExptime:
      return coder.Number(command.exptime, UINT32_MAX);
    case Arg::kLease:
      return coder.Number(command.lease_ms, kMaxSpanMs);
    case Arg::kAlterations:
      coder.Number(command.altered, kAltersAll);
      [[fallthrough]];
    case Arg::kListFormat:
      return coder.Options(command.options);
    case Arg::kSelectionAndOrder:
      coder.Number(command.from_tail, 1);
      [[fallthrough]];
    case Arg::kSelection:
      return coder.Number(command.selection, static_cast<uint64_t>(Selection::kAll));
    case Arg::kConfigWords:
      coder.Number(command.sets, 1);
      coder.Text(command.setting);
      return coder.Text(command.setting_value);
    case Arg::kRoleWords:
      coder.Number(command.sets, 1);
      coder.Number(command.force, 1);
      return coder.Text(command.master_address);
    case Arg::kNone:
      return;
  }
}

template <typename Coder, typename MaybeConstCommand>
void CodeExtras(Coder coder, uint64_t extras, MaybeConstCommand& command) {
  if (extras & kHasNow) coder.Number(command.now_ms, INT64_MAX);
  if (extras & kHasCondition) coder.Text(command.filter);
  if (extras & kCreatesList) coder.Options(command.options);
  if (extras & kRewinds) coder.Number(command.rewind_ms, INT64_MAX);
  if (command.rank) coder.Number(*command.rank, UINT32_MAX);
}

}  // namespace

void EncodeMutation(const Command& command, Buffer& out) {
  const CommandSpec& spec = SpecOf(command.op);
  out.AppendFixed(command.op);
  for (const Arg arg : spec.args) {
    if (arg == Arg::kNone) break;
    CodeArg(ArgEncoder{out}, arg, command);
  }
  const uint64_t extras = ExtrasOf(spec, command);
  if (extras == 0) return;
  out.AppendVarint(extras);
  CodeExtras(ArgEncoder{out}, extras, command);
}

void EncodeMutation(const ItemRecord& record, Buffer& out) {
  using enum ItemRecord::Kind;
  out.AppendFixed(record.kind);
  if (record.kind != kFlush) out.AppendString(record.key);
  if (record.kind != kErase) out.AppendVarint(record.expires);
  if (record.kind == kAmend) out.AppendVarint(record.marks);
  if (record.kind == kFlush) {
    out.AppendFixed(record.serial);
    out.AppendFixed(record.last_serial);
  }
  if (!record.stores()) return;
  out.AppendVarint(record.marks | (record.explicit_cas != 0 ? kHasExplicitCas : 0));
  out.AppendFixed(record.serial);
  if (record.explicit_cas != 0) out.AppendFixed(record.explicit_cas);
  if (record.kind == kPut) {
    out.AppendVarint(record.flags);
  } else {
    out.AppendVarint(record.kept.front);
    out.AppendVarint(record.kept.back);
  }
  out.AppendString(record.value);
}

ItemRecord DecodeItemRecord(ByteReader& in) {
  using enum ItemRecord::Kind;
  ItemRecord record;
  record.kind = in.Fixed<ItemRecord::Kind>();
  if (record.kind < kPut || record.kind > kPatch) in.Fail();
  if (record.kind != kFlush) record.key = DecodeKey(in);
  if (record.kind != kErase) record.expires = in.Varint(UINT32_MAX);
  constexpr uint8_t kMarks = ItemRecord::kStale | ItemRecord::kWon;
  if (record.kind == kAmend) record.marks = in.Varint(kMarks);
  if (record.kind == kFlush) {
    record.serial = in.Fixed<uint64_t>();
    record.last_serial = in.Fixed<uint64_t>();
  }
  if (!record.stores()) return record;
  const uint64_t marks = in.Varint(kMarks | kHasExplicitCas);
  record.marks = marks & kMarks;
  record.serial = DecodeNonzero(in);
  if ((marks & kHasExplicitCas) != 0) record.explicit_cas = DecodeNonzero(in);
  if (record.kind == kPut) {
    record.flags = in.Varint(UINT32_MAX);
  } else {
    record.kept.front = in.Varint(UINT32_MAX);
    record.kept.back = in.Varint(UINT32_MAX);
  }
  record.value = in.String();
  // A patch must not make an item that is too large for a dump.
  if (record.kind == kPatch && record.kept.size() + record.value.size() > kMaxDataBytes) in.Fail();
  return record;
}

bool DecodeMutation(std::string_view record, Mutation& mutation) {
  ByteReader in(record);
  if (!record.empty() && static_cast<ItemRecord::Kind>(record[0]) >= ItemRecord::Kind::kPut) {
    mutation = DecodeItemRecord(in);
    return in.ok() && in.empty();
  }
  const CommandSpec* spec = FindCommand(in.Fixed<uint8_t>());
  if (spec == nullptr || spec->kind != Kind::kWrite) return false;
  Command& command = mutation.emplace<Command>();
  command.op = spec->op;
  for (const Arg arg : spec->args) CodeArg(ArgDecoder{in}, arg, command);
  if (in.empty()) return in.ok();
  const uint64_t extras = in.Varint();
  if (extras == 0 || (extras & ~PossibleExtras(*spec)) != 0) return false;
  command.creates = (extras & kCreatesList) != 0;
  command.skips_duplicates = (extras & kSkipsDuplicates) != 0;
  command.replaces = (extras & kReplacesList) != 0;
  command.has_new_syntax = (extras & kHasNewSyntax) != 0;
  if (extras & kHasRank) command.rank = 0;
  if (extras & kTakesTagged) command.selection = Selection::kAll;
  CodeExtras(ArgDecoder{in}, extras, command);
  return in.ok() && in.empty();
}

std::string_view DecodeKey(ByteReader& in) {
  const std::string_view key = in.Bytes(in.Varint(kMaxKeyBytes));
  if (key.empty()) in.Fail();
  return key;
}

}  // namespace memlink
