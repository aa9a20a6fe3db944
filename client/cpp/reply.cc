// Reads replies, and turns them into the values that commands give.
#include "client/cpp/reply.h"

#include <fmt/format.h>

#include <algorithm>

#include "base/text.h"
#include "wire/key_line.h"

namespace memlink::client {
namespace {

constexpr size_t kMaxReplyLineBytes = 8192;

// Removes the text up to a separator and the separator, and returns that text.
std::string_view Cut(std::string_view& text, std::string_view separator) {
  const std::string_view part = text.substr(0, text.find(separator));
  text.remove_prefix(std::min(text.size(), part.size() + separator.size()));
  return part;
}

Error Senseless(const Call& call, std::string_view reply) {
  return Failure(ErrorKind::kProtocol, fmt::format("the reply to {} makes no sense: {}",
                                                   call.spec->command, Quote(reply)));
}

// A server's own text is printable already, and must not get its backslashes escaped again.
std::string Printable(std::string_view text) {
  const bool plain = std::ranges::all_of(text, [](char byte) { return byte >= ' ' && byte < 127; });
  return plain ? std::string(text) : Escape(text);
}

std::optional<Error> StatusError(std::string_view line) {
  const std::string_view status = Cut(line, " ");
  if (status != "300" && status != "400" && status != "500") return std::nullopt;
  const ErrorKind kind = status == "300"   ? ErrorKind::kRequest
                         : status == "400" ? ErrorKind::kTryAgain
                                           : ErrorKind::kServer;
  const std::string_view code = Cut(line, " ");
  return Error{kind, Printable(code), Printable(line)};
}

// Gives memcached's errors the list protocol's nearest code.
std::optional<Error> ErrorIn(std::string_view line) {
  if (std::optional<Error> error = StatusError(line)) return error;
  const std::string_view word = Cut(line, " ");
  if (word == "ERROR" && line.empty()) return BadRequest("the server does not know this request");
  if (word == "CLIENT_ERROR") return BadRequest(Printable(line));
  if (word != "SERVER_ERROR") return std::nullopt;
  if (std::optional<Error> error = StatusError(line)) return error;
  if (line.starts_with("object too large")) {
    return Error{ErrorKind::kRequest, "TOO_LARGE", Printable(line)};
  }
  if (line.starts_with("out of memory")) {
    return Error{ErrorKind::kTryAgain, "NO_MEMORY", Printable(line)};
  }
  if (line.starts_with("not my vbucket")) {
    return Error{ErrorKind::kTryAgain, "MOVED", Printable(line)};
  }
  return Error{ErrorKind::kServer, "INTERNAL", Printable(line)};
}

bool IsWholeReply(ReplyShape shape, std::string_view line) {
  switch (shape) {
    case ReplyShape::kDone:
      return line == "200" || line.starts_with("200 ");
    case ReplyShape::kNumber:
      return line.starts_with("200 ") && ParseInteger(line.substr(4));
    case ReplyShape::kItem:
      return line == "END";
    case ReplyShape::kStored:
      return line == "STORED";
    case ReplyShape::kOutcome:
      return line == "STORED" || line == "NOT_STORED" || line == "EXISTS" || line == "DELETED" ||
             line == "TOUCHED" || line == "NOT_FOUND" || line == "HD" || line == "NF";
    case ReplyShape::kCounter:
      return line == "NOT_FOUND" || ParseInteger(Trim(line));
    default:
      return false;
  }
}

struct ValueLine {
  std::string_view key;
  std::string_view size;
  uint32_t flags;
  uint64_t cas;
};

std::optional<ValueLine> ParseValueLine(std::string_view line) {
  if (Cut(line, " ") != "VALUE") return std::nullopt;
  const std::string_view key = Cut(line, " ");
  const std::optional<uint32_t> flags = ParseInteger<uint32_t>(Cut(line, " "));
  const std::string_view size = Cut(line, " ");
  const std::optional<uint64_t> cas = ParseInteger(line);
  if (!flags || !cas) return std::nullopt;
  return ValueLine{key, size, *flags, *cas};
}

// Removes a row from the front of a body, or gives nothing if there is no sound one.
std::optional<Row> CutRow(std::string_view& rest) {
  const std::optional<uint64_t> size = ParseInteger(Cut(rest, " "));
  if (!size || *size >= rest.size() || rest[*size] != ' ' || !rest.ends_with("\r\n")) return {};
  const std::string_view value = rest.substr(0, *size);
  rest.remove_prefix(*size + 1);
  std::string_view ending = Cut(rest, "\r\n");
  const std::string_view mask = Cut(ending, " ");
  return Row{std::string(value), std::string(mask), ending == "del"};
}

Result<std::vector<Row>> RowsIn(std::string_view rest, const Call& call) {
  std::vector<Row> rows;
  while (!rest.empty()) {
    const std::string_view line = rest;
    std::optional<Row> row = CutRow(rest);
    if (!row || rows.size() == kMaxPageRows) {
      Error error = Senseless(call, line);
      if (call.spec->effect == Effect::kWrite) error.kind = ErrorKind::kUnknownOutcome;
      return error;
    }
    rows.push_back(std::move(*row));
  }
  return rows;
}

}  // namespace

Result<MergedPage> MergedPageOf(const Call& call, size_t key_count) {
  MEMLINK_CLIENT_TRY(ValueOf<void>(call));
  std::string_view rest = call.body;
  MergedPage page{std::string(Cut(rest, "\r\n")), {}};
  if (!IsPlainWord(page.cursor)) return Senseless(call, call.body);
  while (!rest.empty()) {
    const std::string_view line = rest;
    const uint64_t list = ParseInteger(Cut(rest, " ")).value_or(key_count);
    std::optional<Row> row = CutRow(rest);
    if (!row || list >= key_count || page.rows.size() == kMaxPageRows) return Senseless(call, line);
    page.rows.push_back({list, std::move(*row)});
  }
  return page;
}

Result<std::optional<std::string_view>> FirstLine(std::string_view input) {
  const size_t end = input.substr(0, kMaxReplyLineBytes).find("\r\n");
  if (end != std::string_view::npos) return std::optional(input.substr(0, end));
  if (input.size() < kMaxReplyLineBytes) return std::optional<std::string_view>();
  return Failure(ErrorKind::kProtocol,
                 fmt::format("a reply's line is over {} bytes", kMaxReplyLineBytes));
}

Result<size_t> ReplyReader::Read(std::string_view input, Call& call) {
  const Result<std::optional<std::string_view>> first = FirstLine(input);
  MEMLINK_CLIENT_TRY(first);
  const std::optional<std::string_view>& found = first.value();
  if (!found) return 0;
  const std::string_view line = *found;
  const size_t line_bytes = line.size() + 2;
  const ReplyShape shape = call.spec->shape;
  call.line = line;
  if (IsWholeReply(shape, line)) {
    call.settled = true;
    return line_bytes;
  }
  if ((shape == ReplyShape::kRows || shape == ReplyShape::kLines) && line.starts_with("600 ")) {
    return ReadSized(input, line_bytes, line.substr(4), "", call);
  }
  if (shape == ReplyShape::kItem) {
    const std::optional<ValueLine> value = ParseValueLine(line);
    if (value && value->key == call.key()) {
      return ReadSized(input, line_bytes, value->size, "\r\nEND\r\n", call);
    }
  }
  if (shape == ReplyShape::kStats && (line == "END" || line.starts_with("STAT "))) {
    return ReadStats(input, call);
  }
  std::optional<Error> error = ErrorIn(line);
  // A list write that was sent as an item's key.
  if (shape == ReplyShape::kStored && line == "NOT_STORED") error = BadRequest("it was not stored");
  if (!error) return Senseless(call, line);
  call.Fail(std::move(*error));
  return line_bytes;
}

Result<size_t> ReplyReader::ReadSized(std::string_view input, size_t start, std::string_view size,
                                      std::string_view trailer, Call& call) const {
  const std::optional<uint64_t> bytes = ParseInteger(size);
  if (!bytes) return Senseless(call, call.line);
  if (*bytes > max_reply_bytes_) return TooLong();
  const size_t end = start + *bytes + trailer.size();
  if (input.size() < end) return 0;
  if (!input.substr(0, end).ends_with(trailer))
    return Senseless(call, input.substr(start + *bytes));
  call.body = input.substr(start, *bytes);
  call.settled = true;
  return end;
}

Result<size_t> ReplyReader::ReadStats(std::string_view input, Call& call) {
  while (scanned_bytes_ <= max_reply_bytes_) {
    const Result<std::optional<std::string_view>> next = FirstLine(input.substr(scanned_bytes_));
    MEMLINK_CLIENT_TRY(next);
    const std::optional<std::string_view>& line = next.value();
    if (!line) return 0;
    if (*line == "END") {
      call.body = input.substr(0, std::exchange(scanned_bytes_, 0));
      call.settled = true;
      return call.body.size() + line->size() + 2;
    }
    if (!line->starts_with("STAT ")) return Senseless(call, *line);
    scanned_bytes_ += line->size() + 2;
  }
  return TooLong();
}

Error ReplyReader::TooLong() const {
  return Failure(ErrorKind::kProtocol,
                 fmt::format("a reply is over the limit of {} bytes", max_reply_bytes_));
}

std::string Fields::Text(std::string_view name) const {
  for (const auto& [field, value] : pairs) {
    if (field == name) return value;
  }
  return {};
}

std::optional<uint64_t> Fields::Number(std::string_view name) const {
  return ParseInteger(Text(name));
}

namespace detail {

Result<> Decode(const Call& call, void* /*type*/) {
  if (!call.settled) return BadRequest("the pipeline has not run this command");
  if (call.error) return *call.error;
  return {};
}

Result<bool> Decode(const Call& call, bool* /*type*/) {
  MEMLINK_CLIENT_TRY(Decode(call, static_cast<void*>(nullptr)));
  return call.line == "STORED" || call.line == "DELETED" || call.line == "TOUCHED" ||
         call.line == "HD" || call.line == "200 1";
}

Result<uint64_t> Decode(const Call& call, uint64_t* /*type*/) {
  MEMLINK_CLIENT_TRY(Decode(call, static_cast<void*>(nullptr)));
  return ParseInteger(std::string_view(call.line).substr(4)).value_or(0);
}

Result<std::optional<uint64_t>> Decode(const Call& call, std::optional<uint64_t>* /*type*/) {
  MEMLINK_CLIENT_TRY(Decode(call, static_cast<void*>(nullptr)));
  return ParseInteger(Trim(call.line));
}

Result<std::optional<Item>> Decode(const Call& call, std::optional<Item>* /*type*/) {
  MEMLINK_CLIENT_TRY(Decode(call, static_cast<void*>(nullptr)));
  const std::optional<ValueLine> value = ParseValueLine(call.line);
  if (!value) return std::optional<Item>();
  return std::optional(Item{call.body, value->flags, value->cas});
}

Result<Fields> Decode(const Call& call, Fields* /*type*/) {
  MEMLINK_CLIENT_TRY(Decode(call, static_cast<void*>(nullptr)));
  Fields fields;
  for (std::string_view rest = call.body; !rest.empty();) {
    std::string_view line = Cut(rest, "\r\n");
    if (call.spec->shape == ReplyShape::kStats) Cut(line, " ");
    const std::string_view name = Cut(line, " ");
    fields.pairs.emplace_back(name, line);
  }
  return fields;
}

Result<KeyPage> Decode(const Call& call, KeyPage* /*type*/) {
  MEMLINK_CLIENT_TRY(Decode(call, static_cast<void*>(nullptr)));
  std::string_view rest = call.body;
  const std::optional<uint64_t> cursor = ParseInteger(Cut(rest, "\r\n"));
  if (!cursor) return Senseless(call, call.body);
  KeyPage page{*cursor, {}};
  while (!rest.empty()) {
    const std::string_view line = Cut(rest, "\r\n");
    std::optional<std::string> key = KeyInLine(line);
    if (!key) return Senseless(call, line);
    page.keys.push_back(std::move(*key));
  }
  return page;
}

Result<std::vector<Row>> Decode(const Call& call, std::vector<Row>* /*type*/) {
  MEMLINK_CLIENT_TRY(Decode(call, static_cast<void*>(nullptr)));
  return RowsIn(call.body, call);
}

Result<Claimed> Decode(const Call& call, Claimed* /*type*/) {
  MEMLINK_CLIENT_TRY(Decode(call, static_cast<void*>(nullptr)));
  std::string_view rest = call.body;
  const std::string_view key = Cut(rest, "\r\n");
  Result<std::vector<Row>> rows = RowsIn(rest, call);
  MEMLINK_CLIENT_TRY(rows);
  return Claimed{std::string(key), std::move(rows).value()};
}

}  // namespace detail
}  // namespace memlink::client
