// The handlers of the ON_LIST commands of the table.
//
// A handler runs under its list's lock. It may run several times for one request, so it must change
// nothing unless it succeeds. A write calls `commit`, which logs it, just before its change.
#include "engine/store/list_commands.h"

#include <fmt/format.h>

#include "base/text.h"
#include "engine/list/rows.h"
#include "wire/command_table.h"

namespace memlink {
namespace {

struct ListRequest {
  const Command& command;
  std::string_view value;  // In its stored form, if the command has one.
  Answer answer;
  Budget& budget;
  // Of a write.
  const Status* room = nullptr;
  const Filter* condition = nullptr;  // Null without `if=`.
  // These two say how the logged command differs from this one.
  bool* has_new_syntax = nullptr;  // Set by whoever parses a mask or a filter.
  std::optional<uint32_t>* rank = nullptr;
};

// ---- Reads. `filter` has the command's filter and selection. ----

Status HandleRange(const List& list, const ListRequest& request, const Filter& filter) {
  const Command& command = request.command;
  return list.Range(filter, command.from_tail, command.from, command.count, request.answer.sink,
                    request.budget);
}

Status HandleNext(const List& list, const ListRequest& request, const Filter& filter) {
  return list.Next(request.value, filter, request.command.from_tail, request.command.count,
                   request.answer.sink, request.budget);
}

Status HandleFind(const List& list, const ListRequest& request, const Filter& /*filter*/) {
  Element element{};
  MEMLINK_TRY(list.Get(request.value, request.budget, element));
  request.answer.sink.AddRows(list.schema().options(), {&element, 1});
  return {};
}

Status HandleRank(const List& list, const ListRequest& request, const Filter& filter) {
  return list.Rank(request.value, filter, request.command.from_tail, request.answer.number,
                   request.budget);
}

Status HandleCount(const List& list, const ListRequest& request, const Filter& filter) {
  return list.Count(filter, request.answer.number, request.budget);
}

// ---- Writes. ----

Status ParseMask(const List& list, const ListRequest& request, MaskChange& mask) {
  *request.has_new_syntax = list.schema().IsShort(request.command.mask);
  return list.schema().ParseMask(request.command.mask, request.command.now_ms, mask);
}

Status HandleInsert(List& list, const ListRequest& request, Commit commit) {
  MEMLINK_TRY(*request.room);
  MaskChange mask;
  MEMLINK_TRY(ParseMask(list, request, mask));
  const Element element{request.value, list.schema().MaskOfNew(mask, request.command.now_ms)};
  return list.Insert({&element, 1}, request.command.position, request.budget, commit);
}

int64_t WorkToParse(std::string_view rows, const Schema& schema) {
  constexpr int64_t kUsualRowBytes = 16;
  const int64_t count = std::ssize(rows) / kUsualRowBytes;
  if (!schema.options().has_long_values()) return count / Budget::kRowsRead;
  int64_t lines = 1;
  for (size_t end = 0; lines < count && (end = rows.find('\n', end) + 1) != 0;) ++lines;
  return lines / Budget::kRowsRead + std::ssize(rows) / Budget::kValueBytesCopied;
}

Status HandleMinsert(List& list, const ListRequest& request, Commit commit) {
  const Command& command = request.command;
  MEMLINK_TRY(*request.room);
  if (!request.budget.Spend(WorkToParse(command.data, list.schema()))) return Status(Code::kSlow);
  Rows parsed;
  MEMLINK_TRY(parsed.Parse(list.schema(), command.data, command.now_ms));
  *request.has_new_syntax = parsed.has_short_mask();
  std::span<const Element> rows = parsed.elements();
  std::vector<Element> new_rows;
  if (command.skips_duplicates && list.schema().options().unique) {
    MEMLINK_TRY(list.LeaveOutDuplicates(rows, request.budget, new_rows));
    rows = new_rows;
  }
  request.answer.number = rows.size();
  return list.Insert(rows, command.position, request.budget, commit);
}

Status HandlePut(List& list, const ListRequest& request, Commit commit) {
  MaskChange mask;
  MEMLINK_TRY(ParseMask(list, request, mask));
  Status status =
      list.Overwrite(request.value, mask, request.command.position, request.budget, commit);
  const bool is_new = status.code() == Code::kNoValue;
  request.answer.number = is_new ? 1 : 0;
  return is_new ? HandleInsert(list, request, commit) : status;
}

Status HandleDel(List& list, const ListRequest& request, Commit commit) {
  if (!list.schema().options().queue)
    return list.Remove(request.value, request.budget, commit, request.condition);
  uint64_t rank = request.command.rank.value_or(0);
  if (!request.command.rank) {
    MEMLINK_TRY(list.Locate(request.value, request.budget, request.condition, rank));
    *request.rank = rank;
  }
  return list.RemoveAt(rank, commit, request.condition);
}

Status HandleUpdate(List& list, const ListRequest& request, Commit commit) {
  return list.Move(request.value, request.command.position, request.budget, commit,
                   request.condition);
}

Status HandleMask(List& list, const ListRequest& request, Commit commit) {
  MaskChange mask;
  MEMLINK_TRY(ParseMask(list, request, mask));
  return list.ChangeMask(request.value, mask, request.budget, commit, request.condition);
}

Status HandleAdjust(List& list, const ListRequest& request, Commit commit) {
  Deltas deltas;
  MEMLINK_TRY(list.schema().ParseDeltas(request.command.mask, deltas));
  return list.Adjust(request.value, deltas, request.answer.sink, request.budget, commit,
                     request.condition);
}

Status HandleTag(List& list, const ListRequest& request, Commit commit) {
  return list.ChangeMask(request.value, {request.command.hide ? kTagBit : 0, kTagBit},
                         request.budget, commit, request.condition);
}

Status HandlePop(List& list, const ListRequest& request, Commit commit) {
  const Command& command = request.command;
  request.answer.number = std::min(command.count, list.sequence().visible());
  return list.Pop(command.from_tail, command.count, request.answer.sink, request.budget, commit,
                  command.selection);
}

Status HandleClaim(List& list, const ListRequest& request, Commit commit) {
  const Command& command = request.command;
  if (!list.schema().options().queue) {
    return BadArgument(fmt::format("list {} was made without queue, so it has no jobs to claim",
                                   Quote(command.key)));
  }
  if (command.rewind_ms != 0) return list.Rewind(command.rewind_ms, request.budget, commit);
  return list.Claim(command, request.answer.sink, request.answer.number, request.budget, commit);
}

Status HandleDelmask(List& list, const ListRequest& request, Commit commit) {
  const std::string_view text = request.command.filter;
  Filter filter(Selection::kAll);
  MEMLINK_TRY(filter.Parse(list.schema(), text, request.command.now_ms));
  *request.has_new_syntax = list.schema().IsShort(text) || text.find("..") != text.npos;
  return list.RemoveAll(filter, request.answer.number, request.budget, commit);
}

// ---- From the table to the handlers. ----

struct ListHandler {
  using Read = Status (*)(const List&, const ListRequest&, const Filter&);
  using Write = Status (*)(List&, const ListRequest&, Commit);

  // These compile only if the handler's form fits the command's kind.
  template <Op op>
  constexpr void Set(Read handler) {
    static_assert(SpecOf(op).kind == Kind::kRead);
    read = handler;
  }
  template <Op op>
  constexpr void Set(Write handler) {
    static_assert(SpecOf(op).kind == Kind::kWrite);
    write = handler;
  }

  Read read = nullptr;
  Write write = nullptr;
};

constexpr auto kListHandlers = [] {
  std::array<ListHandler, kCommandsByNumber.size()> handlers;
#define MEMLINK_SET_HANDLER(op, number, handler, ...) handlers[number].Set<Op::op>(handler);
  MEMLINK_COMMANDS(MEMLINK_SET_HANDLER, MEMLINK_SKIP_COMMAND, MEMLINK_SKIP_COMMAND)
#undef MEMLINK_SET_HANDLER
  return handlers;
}();

// `integer` holds the value of an integer list.
Status ParseValue(const List& list, IntegerValue& integer, ListRequest& request) {
  if (!SpecOf(request.command.op).has_value() || request.command.rank) return {};
  return list.schema().ParseValue(request.command.data, integer, request.value);
}

}  // namespace

Status ReadElements(const List& list, const Command& command, uint64_t now_ms, Answer answer,
                    Budget& budget) {
  ListRequest request{command, {}, answer, budget};
  IntegerValue integer;
  MEMLINK_TRY(ParseValue(list, integer, request));
  Filter filter(command.selection);
  if (SpecOf(command.op).has(Arg::kFilter))
    MEMLINK_TRY(filter.Parse(list.schema(), command.filter, now_ms));
  const auto rows = static_cast<int64_t>(std::min(command.count, list.sequence().size()));
  if (!budget.Spend(rows / Budget::kRowsRead)) return Status(Code::kSlow);
  return kListHandlers[static_cast<size_t>(command.op)].read(list, request, filter);
}

Status WriteElements(List& list, const Command& command, const Status& room, Answer answer,
                     Budget& budget, FunctionRef<Status(const Command& logged)> commit) {
  bool has_new_syntax = false;
  std::optional<uint32_t> rank;
  ListRequest request{command, {}, answer, budget, &room, nullptr, &has_new_syntax, &rank};
  IntegerValue integer;
  MEMLINK_TRY(ParseValue(list, integer, request));
  const auto log = [&] {
    if (!has_new_syntax && !rank) return commit(command);
    Command logged = command;
    logged.has_new_syntax = has_new_syntax;
    logged.rank = rank;
    if (rank) logged.data = {};
    return commit(logged);
  };
  const ListHandler::Write write = kListHandlers[static_cast<size_t>(command.op)].write;
  if (command.filter.empty() || !SpecOf(command.op).has(CommandSpec::kIf))
    return write(list, request, log);
  Filter condition(Selection::kAll);
  MEMLINK_TRY(condition.Parse(list.schema(), command.filter, command.now_ms));
  request.condition = &condition;
  return write(list, request, log);
}

}  // namespace memlink
