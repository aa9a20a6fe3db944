// A list command in the binary protocol. docs/internals/binary-protocol.md has the layouts.
#include "protocol_ext/binary_call.h"

#include <endian.h>
#include <fmt/format.h>

#include "base/guarded.h"
#include "base/text.h"
#include "include/memlink/binary_protocol.h"
#include "wire/command_parser.h"
#include "wire/errors.h"
#include "wire/lifetime.h"
#include "wire/list_options.h"
#include "wire/merge_cursor.h"
#include "wire/text_reply.h"

namespace memlink {
namespace {

constexpr size_t kKeptBodyBytes = 4096;
constexpr size_t kMaxPatternBytes = 2048;

using enum ListPacket::Flag;

Status TakeNumber(std::string_view name, uint64_t& field, uint64_t most, uint64_t& number) {
  number = std::exchange(field, 0);
  return number <= most
             ? Status()
             : BadArgument(fmt::format("{} is {}, but the limit is {}", name, number, most));
}

// The numbers and flags stand for words of the text protocol.
Status TakeListFormat(ListPacket& fields, ListOptions& options) {
  uint64_t valuelen = 0;
  uint64_t max = 0;
  MEMLINK_TRY(TakeNumber("valuelen", fields.count, kMaxValueBytes, valuelen));
  MEMLINK_TRY(TakeNumber("max", fields.number, kMaxListElements, max));
  const std::string valuelen_word = fmt::to_string(valuelen);
  const std::string max_word = fmt::format("max={}", max);
  std::vector<std::string_view> words = {valuelen_word, fields.TakeWord("0")};
  if (max != 0) words.emplace_back(max_word);
  if (fields.Take(kUnique)) words.emplace_back("unique");
  if (fields.Take(kSorted)) words.emplace_back("sorted");
  if (fields.Take(kDropHead)) words.emplace_back("drop=head");
  return ParseListOptions(fields.TakeWords(std::move(words)), options);
}

Status TakeArg(Arg arg, ListPacket& fields, Command& command) {
  switch (arg) {
    case Arg::kKey:
    case Arg::kAction:
      if (fields.key.empty()) return BadArgument("the key is missing");
      return ParseKey(std::exchange(fields.key, {}),
                      arg == Arg::kKey ? command.key : command.action);
    case Arg::kOptionalKey:
      return ParseKey(std::exchange(fields.key, {}), command.key);
    case Arg::kPrefix:
    case Arg::kNonemptyPrefix:
      return ParseKey(std::exchange(fields.key, {}), command.prefix);
    case Arg::kKeySpace:
      command.on_items = fields.Take(kOnItems);
      return {};
    case Arg::kNewKey:
      if (fields.data.empty()) return BadArgument("the new key is missing");
      return ParseKey(std::exchange(fields.data, {}), command.new_key);
    case Arg::kValue:
    case Arg::kData:
    case Arg::kKeys:
      command.data = std::exchange(fields.data, {});
      return CheckDataSize(command.data);
    case Arg::kMask:
    case Arg::kDeltas:
      command.mask = fields.TakeWord("*");
      return {};
    case Arg::kFilter:
      command.filter = fields.TakeWord("*");
      return {};
    case Arg::kMergeCursor:
      command.merge_cursor = fields.TakeWord(kFirstMergeCursor);
      return {};
    case Arg::kPosition:
      command.position = std::exchange(fields.number, 0);
      return {};
    case Arg::kFrom:
      command.from = std::exchange(fields.number, 0);
      return {};
    case Arg::kCursor:
      command.cursor = std::exchange(fields.number, 0);
      return {};
    case Arg::kCount:
      return TakeNumber("count", fields.count, kMaxPageRows, command.count);
    case Arg::kTagAction:
      command.hide = fields.Take(kHide);
      return {};
    case Arg::kExptime: {
      const uint64_t number = std::exchange(fields.number, 0);
      return fields.Take(kSpan) ? SetSpan(number, command)
                                : SetExptime(static_cast<int64_t>(number), command);
    }
    case Arg::kLease:
      return ParseSpanOf("lease", fmt::to_string(std::exchange(fields.number, 0)), 1,
                         command.lease_ms);
    case Arg::kListFormat:
      return TakeListFormat(fields, command.options);
    case Arg::kAlterations:
      if (fields.pattern.empty()) return BadArgument("the pattern must say what is to change");
      return ParseAlterations(fields.TakeWords(), command.options, command.altered);
    case Arg::kSelection:
    case Arg::kSelectionAndOrder:
      command.selection = fields.Take(kTagged) ? Selection::kTagged
                          : fields.Take(kAll)  ? Selection::kAll
                                               : Selection::kVisible;
      if (arg == Arg::kSelection) return {};
      [[fallthrough]];
    case Arg::kEnd:
      command.from_tail = fields.Take(kFromTail);
      return {};
    case Arg::kConfigWords:
      command.sets = fields.Take(kSet);
      command.setting = std::exchange(fields.key, {});
      if (command.sets) command.setting_value = std::exchange(fields.data, {});
      return {};
    case Arg::kRoleWords:
      command.sets = fields.Take(kSet);
      if (command.sets) command.master_address = std::exchange(fields.data, {});
      command.force = !command.master_address.empty() && fields.Take(kForce);
      return {};
    case Arg::kNone:
      return {};
  }
  return {};
}

}  // namespace

abi::Result BinaryCall::Execute(const void* packet, abi::BinaryRespond respond) noexcept {
  if (is_deferred()) return abi::Result::kWouldBlock;
  if (is_idle()) {
    status = Guarded([&] { return Parse(packet); });
    if (status.ok() && !Submit(service_, &Service::Execute)) return abi::Result::kWouldBlock;
  }
  MakeIdle();
  const bool answered = Answer(respond);
  reply_.Clear();
  body_.Clear(kKeptBodyBytes);
  return answered ? abi::Result::kSuccess : abi::Result::kDisconnect;
}

Status BinaryCall::Parse(const void* packet) {
  const auto header = LoadAs<binary::Header>(packet);
  const CommandSpec& spec = *FindCommand(static_cast<uint8_t>(header.opcode - kListOpcodeBase));
  command = Command();
  command.op = spec.op;
  if (header.extras_size != 0 && header.extras_size != sizeof(ListPacket::Extras)) {
    return BadArgument(fmt::format("the extras have {} bytes, but must have 0 or {}",
                                   header.extras_size, sizeof(ListPacket::Extras)));
  }
  body_.Append({static_cast<const char*>(packet) + sizeof header, be32toh(header.body_size)});
  std::optional<ListPacket> split = ListPacket::Split(header, body_.view());
  if (!split) return BadArgument("the key and the pattern are longer than the body");
  ListPacket& fields = *split;
  if (fields.pattern.size() > kMaxPatternBytes) {
    return {Code::kTooLarge, fmt::format("the pattern has {} bytes, but the limit is {}",
                                         fields.pattern.size(), kMaxPatternBytes)};
  }
  quiet_ = spec.changes_data() && !spec.has(CommandSpec::kTakesRowsOut) && fields.Take(kQuiet);
  for (const Arg arg : spec.args) MEMLINK_TRY(TakeArg(arg, fields, command));
  if (spec.options != 0) MEMLINK_TRY(ParseOptions(spec, fields.TakeWords(), command));
  const char* surplus = fields.flags != 0         ? "such flags"
                        : fields.count != 0       ? "count"
                        : fields.number != 0      ? "number"
                        : !fields.key.empty()     ? "key"
                        : !fields.pattern.empty() ? "pattern"
                        : !fields.data.empty()    ? "data"
                                                  : nullptr;
  return surplus == nullptr ? Status()
                            : BadArgument(fmt::format("{} takes no {}", spec.name, surplus));
}

bool BinaryCall::Answer(abi::BinaryRespond respond) {
  const ReplyForm form = ReplyFormOf(command);
  const uint64_t count = htobe64(number);
  TextReply text;
  PackedPage::Parts parts;
  if (!status.ok()) {
    parts.body = text.Finish(status, form, 0).head;
    parts.body.remove_suffix(2);
  } else if (quiet_) {
    return true;
  } else if (form == ReplyForm::kNumber) {
    parts.body = {reinterpret_cast<const char*>(&count), sizeof count};
  } else if (form != ReplyForm::kDone) {
    parts = reply_.Finish(form == ReplyForm::kRows || form == ReplyForm::kKeyedRows);
  }
  return respond(parts.key.data(), parts.key.size(), parts.extras.data(), parts.extras.size(),
                 parts.body.data(), parts.body.size(), 0,
                 status.ok() ? 0 : ErrorOf(status.code()).binary_status(), 0, cookie);
}

}  // namespace memlink
