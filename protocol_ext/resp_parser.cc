// Turns the words of a RESP request into a Command.
#include "protocol_ext/resp_parser.h"

#include <fmt/format.h>

#include "base/decimal.h"
#include "base/text.h"
#include "wire/merge_cursor.h"

namespace memlink {
namespace {

constexpr size_t kKeptDataBytes = 4096;
// For all that is not data. It is memlinkd's limit on a line of text.
constexpr size_t kMaxRespLineBytes = 8 << 10;
constexpr size_t kMaxRespLineWords = 64;

}  // namespace

const CommandSpec* FindRespCommand(std::string_view name) {
  const std::optional<std::string_view> bare = ValueAfter(kRespPrefix, name);
  return bare ? FindCommand(*bare) : nullptr;
}

Status RespParser::Parse(const CommandSpec& spec, RespWords words, Command& command) {
  line_.clear();
  line_bytes_ = 0;
  std::string_view data;
  if (spec.has_data()) {
    if (words.size() < spec.required_args())
      return BadUsage(spec, Encoding::kResp, "too few arguments");
    const auto move_to_line = [&](size_t count) {
      return AddToLine(spec, std::exchange(words, words.subspan(count)).first(count));
    };
    if (!spec.has_keys()) MEMLINK_TRY(move_to_line(1));
    line_.emplace_back("0");  // For `bytes`.
    if (spec.has_rows() || spec.has_keys()) {
      MEMLINK_TRY(move_to_line(spec.required_args() - line_.size()));
      MEMLINK_TRY(TakeRowsOrKeys(spec, words));
      data = data_.view();
    } else {
      data = ViewOf(std::exchange(words, words.subspan(1)).front());
    }
  }
  MEMLINK_TRY(AddToLine(spec, words));
  MEMLINK_TRY(ParseCommand(spec, line_, command, Encoding::kResp));
  if (command.merge_cursor == kMergeCursorInData)
    return BadArgument("the cursor must be 0 or one that merge has given");
  command.data = data;
  return CheckDataSize(data);
}

void RespParser::Release() { data_.Clear(kKeptDataBytes); }

Status RespParser::AddToLine(const CommandSpec& spec, RespWords words) {
  if (words.size() > kMaxRespLineWords)
    return BadUsage(spec, Encoding::kResp, "too many arguments");
  for (const abi::Token& word : words) {
    // A line has no empty words, so the parser would take an empty key for none, which can mean
    // all lists. An empty prefix or setting means what it says.
    if (word.length == 0 &&
        (line_.size() != 2 || (!spec.has(Arg::kPrefix) && !spec.has(Arg::kConfigWords)))) {
      return BadUsage(spec, Encoding::kResp, "an argument is empty");
    }
    line_.push_back(ViewOf(word));
    line_bytes_ += word.length;
  }
  if (line_bytes_ <= kMaxRespLineBytes) return {};
  return {Code::kTooLarge,
          fmt::format("the arguments have {} bytes beside the data, but the limit is {}",
                      line_bytes_, kMaxRespLineBytes)};
}

Status RespParser::TakeRowsOrKeys(const CommandSpec& spec, RespWords& words) {
  const std::string_view name = spec.has_rows() ? "nrows" : "nkeys";
  const size_t words_each = spec.has_rows() ? 2 : 1;
  const std::optional<uint64_t> count = ParseInteger(ViewOf(words[0]));
  if (!count || *count > (words.size() - 1) / words_each) {
    return BadUsage(
        spec, Encoding::kResp,
        fmt::format("{} is {}, but must say how many follow", name, Quote(ViewOf(words[0]))));
  }
  words = words.subspan(1);
  for (uint64_t number = 1; number <= *count; ++number, words = words.subspan(words_each)) {
    const Status status =
        spec.has_rows() ? AddRow(ViewOf(words[0]), ViewOf(words[1])) : AddKey(ViewOf(words[0]));
    if (!status.ok()) {
      return {status.code(),
              fmt::format("{} {}: {}", spec.has_rows() ? "row" : "key", number, status.message())};
    }
  }
  return {};
}

Status RespParser::AddRow(std::string_view value, std::string_view mask) {
  // What followed it would be taken for further rows.
  if (mask.find_first_of("\r\n") != std::string_view::npos)
    return BadArgument(fmt::format("mask {} has a line end", Quote(mask)));
  char* const start = data_.Room(kMaxDigits + value.size() + mask.size() + 3);
  char* out = PutNumber(start, value.size());
  for (const std::string_view part : {value, mask}) {
    *out++ = ' ';
    out += part.copy(out, part.size());
  }
  *out++ = '\n';
  data_.Advance(out - start);
  return {};
}

Status RespParser::AddKey(std::string_view word) {
  if (word.empty()) return BadArgument("it is empty");
  MEMLINK_TRY(ParseKey(word, word));
  data_.Append(word);
  data_.Append("\n");
  return {};
}

}  // namespace memlink
