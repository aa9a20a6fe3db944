// Frames requests, and refuses those that a server would not read as one request with one reply.
#include "client/cpp/call.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <span>

#include "base/text.h"
#include "wire/bucket.h"
#include "wire/command_table.h"
#include "wire/lifetime.h"
#include "wire/merge_cursor.h"

namespace memlink::client {
namespace {

constexpr size_t kMaxRequestLineBytes = 8000;
constexpr size_t kMaxItemBytes = 1 << 30;

constexpr ReplyShape ShapeOf(ReplyForm form) {
  if (form == ReplyForm::kDone) return ReplyShape::kDone;
  if (form == ReplyForm::kNumber) return ReplyShape::kNumber;
  return form == ReplyForm::kRows ? ReplyShape::kRows : ReplyShape::kLines;
}

constexpr CallSpec CallSpecOf(const CommandSpec& spec) {
  const bool has_key = spec.has(Arg::kKey) || spec.has(Arg::kOptionalKey) || spec.has_keys();
  const bool takes_long = spec.has(CommandSpec::kTakesLong);
  // A dump or a compaction may be repeated.
  const Effect effect =
      spec.changes_data() || (spec.has(CommandSpec::kChangesServer) && !takes_long) ? Effect::kWrite
      : spec.kind == Kind::kRead && has_key ? Effect::kListRead
                                            : Effect::kHarmless;
  return {spec.name, effect, ShapeOf(spec.reply), takes_long};
}

constexpr auto kTableCallSpecs = [] {
  std::array<CallSpec, kCommands.size()> specs = {};
  std::ranges::transform(kCommands, specs.begin(), CallSpecOf);
  return specs;
}();

// What the table of commands lacks: memcached's commands, and those of two words.
constexpr CallSpec kOtherCallSpecs[] = {
    {"gets", Effect::kHarmless, ReplyShape::kItem},
    {"set", Effect::kWrite, ReplyShape::kStored},
    {"add", Effect::kWrite, ReplyShape::kOutcome},
    {"replace", Effect::kWrite, ReplyShape::kOutcome},
    {"cas", Effect::kWrite, ReplyShape::kOutcome},
    {"delete", Effect::kWrite, ReplyShape::kOutcome},
    {"touch", Effect::kWrite, ReplyShape::kOutcome},
    {"incr", Effect::kWrite, ReplyShape::kCounter},
    {"decr", Effect::kWrite, ReplyShape::kCounter},
    {"stats", Effect::kHarmless, ReplyShape::kStats},
    {"config get", Effect::kHarmless, ReplyShape::kLines},
    {"config set", Effect::kWrite, ReplyShape::kDone},
    {"role master", Effect::kWrite, ReplyShape::kDone},
    {"role slave", Effect::kWrite, ReplyShape::kDone},
};

constexpr CallSpec kMetaDelete = {"md", Effect::kWrite, ReplyShape::kOutcome};

const CallSpec* FindCallSpec(std::string_view command) {
  for (const auto specs :
       {std::span<const CallSpec>(kTableCallSpecs), std::span<const CallSpec>(kOtherCallSpecs)}) {
    const auto found = std::ranges::find(specs, command, &CallSpec::command);
    if (found != specs.end()) return &*found;
  }
  return nullptr;
}

Error Oversized(std::string_view what, size_t bytes, size_t limit) {
  return {ErrorKind::kRequest, "TOO_LARGE",
          fmt::format("{} has {} bytes, but the limit is {}", what, bytes, limit)};
}

Result<> CheckWord(const CallSpec& spec, std::string_view word) {
  if (!IsPlainWord(word)) {
    return BadRequest(
        fmt::format("the argument {} of {} must be a word without spaces or control bytes",
                    Quote(word), spec.command));
  }
  // The server would run the command and never answer.
  if (spec.effect == Effect::kWrite && IsWord(word, "noreply")) {
    return BadRequest(fmt::format("'noreply' is not an argument of {}", spec.command));
  }
  if (spec.shape == ReplyShape::kStats && IsWord(word, "reset")) {
    return BadRequest("'reset' is not a group of statistics");
  }
  // A server of an earlier release would take an ambiguous number, and remove the list.
  if (spec.command == "expire") {
    Command unused;
    const Status status = ParseListLifetime(word, unused);
    if (!status.ok()) return BadRequest(std::string(status.message()));
  }
  return {};
}

void NoteOption(std::string_view word, Call& call) {
  if (const auto key = ValueAfter("or=", word)) call.other_keys.emplace_back(*key);
  if (const auto span = ValueAfter("wait=", word))
    call.wait = std::chrono::milliseconds(std::min(ParseSpan(*span).value_or(0), kMaxWaitMs));
}

Result<> Frame(Call& call, std::optional<std::string_view> key,
               const std::vector<std::string>& words, std::optional<std::string_view> data) {
  const CallSpec& spec = *call.spec;
  std::vector<std::string_view> line = {spec.command};
  if (key) {
    MEMLINK_CLIENT_TRY(CheckKey(*key));
    line.push_back(*key);
    call.key_bytes = key->size();
    call.key_offset = spec.command.size() + 1;
  }
  for (const std::string& word : words) {
    const bool is_new_key = spec.command == "rename" && &word == words.data();
    MEMLINK_CLIENT_TRY(is_new_key ? CheckKey(word) : CheckWord(spec, word));
    line.push_back(word);
    if (!is_new_key) NoteOption(word, call);
  }
  const std::string size = std::to_string(data ? data->size() : 0);
  if (data) {
    const size_t limit = spec.needs_lists() ? kMaxDataBytes : kMaxItemBytes;
    if (data->size() > limit) return Oversized("the data", data->size(), limit);
    // It follows a list's key if there is one, and an item's flags and lifetime.
    const size_t place = !spec.needs_lists() ? 4 : key ? 2 : 1;
    line.insert(line.begin() + static_cast<ptrdiff_t>(std::min(place, line.size())), size);
  }
  call.request = fmt::format("{}\r\n", fmt::join(line, " "));
  if (call.request.size() > kMaxRequestLineBytes) {
    return Oversized("the request's line", call.request.size(), kMaxRequestLineBytes);
  }
  call.has_data = data.has_value();
  if (data) {
    call.request.reserve(call.request.size() + data->size() + 2);
    call.request.append(*data).append("\r\n");
  }
  return {};
}

std::shared_ptr<Call> FailedCall(Error error) {
  auto call = std::make_shared<Call>();
  call->Fail(std::move(error));
  return call;
}

}  // namespace

void AdaptToCluster(Call& call) {
  if (call.spec->command != "delete") return;
  call.request.replace(0, call.spec->command.size(), kMetaDelete.command);
  call.spec = &kMetaDelete;
  call.key_offset = kMetaDelete.command.size() + 1;
}

bool IsPlainWord(std::string_view word) {
  return !word.empty() && std::ranges::none_of(word, IsSpaceOrControl);
}

Result<> CheckKey(std::string_view key) {
  if (key.size() <= kMaxKeyBytes && IsPlainWord(key)) return {};
  return BadRequest(fmt::format("the key {} must be 1 to {} bytes, without spaces or control bytes",
                                Quote(key), kMaxKeyBytes));
}

std::shared_ptr<Call> detail::MakeCall(std::string_view command,
                                       std::optional<std::string_view> key,
                                       const std::vector<std::string>& words,
                                       std::optional<std::string_view> data) {
  const CallSpec* spec = FindCallSpec(command);
  if (spec == nullptr) {
    return FailedCall(BadRequest("this library is too old for the command " + Quote(command)));
  }
  auto call = std::make_shared<Call>();
  call->spec = spec;
  if (const Result<> framed = Frame(*call, key, words, data); !framed.ok()) {
    call->Fail(framed.error());
  }
  return call;
}

std::shared_ptr<Call> detail::MakeMinsert(std::string_view key, const std::vector<Row>& rows,
                                          int64_t position) {
  return MakeRowsCall(key, rows, {std::to_string(position)});
}

std::shared_ptr<Call> MakeMergeCall(std::span<const std::string_view> keys,
                                    std::vector<std::string> words) {
  std::string cursor_line;
  if (words[2].size() > kMaxMergeCursorBytesOnLine && IsPlainWord(words[2]))
    cursor_line = std::exchange(words[2], kMergeCursorInData) + "\n";
  std::shared_ptr<Call> call =
      detail::MakeCall("merge", {}, words, fmt::format("{}{}", cursor_line, fmt::join(keys, "\n")));
  call->key_offset = call->request.find('\n') + 1 + cursor_line.size();
  call->key_bytes = keys[0].size();
  call->spans_buckets = std::ranges::any_of(
      keys, [&](std::string_view key) { return BucketOf(key) != BucketOf(keys[0]); });
  return call;
}

std::shared_ptr<Call> detail::MakeRowsCall(std::string_view key, const std::vector<Row>& rows,
                                           const std::vector<std::string>& words) {
  std::string data;
  for (const Row& row : rows) {
    if (!IsPlainWord(row.mask)) {
      return FailedCall(BadRequest(
          fmt::format("the mask {} of row {} must be a word without spaces or control bytes",
                      Quote(row.mask), &row - rows.data() + 1)));
    }
    data.append(std::to_string(row.value.size())).append(" ").append(row.value);
    data.append(" ").append(row.mask).append(row.tagged ? " del\r\n" : "\r\n");
  }
  return MakeCall("minsert", key, words, data);
}

}  // namespace memlink::client
