// Builds the reply to a list command in RESP. docs/redis.md has the forms.
#include "protocol_ext/resp_reply.h"

#include "base/resp.h"
#include "wire/command_parser.h"
#include "wire/errors.h"

namespace memlink {
namespace {

constexpr size_t kKeptReplyBytes = 32 << 10;

// Redis's clients take the bare word MOVED for a redirection to one of Redis's own slots.
std::string_view RespWordOf(Code code) {
  return code == Code::kMoved ? "MOVED:" : ErrorOf(code).word;
}

}  // namespace

Status RespReply::Expect(const Command& command) {
  form_ = ReplyFormOf(command);
  if (form_ != ReplyForm::kMergedRows) return {};
  merged_keys_.clear();
  return ParseKeys(command, merged_keys_);
}

void RespReply::Clear() {
  count_ = 0;
  opening_.Clear(kKeptReplyBytes);
  body_.Clear(kKeptReplyBytes);
}

void RespReply::AddRows(const ListOptions& options, std::span<const Element> rows) {
  AppendRows<Encoding::kResp>(body_, options, rows);
  count_ += rows.size();
}

bool RespReply::AddRun(const ListOptions& options, const ElementRun& run) {
  AppendRun<Encoding::kResp>(body_, options, run);
  count_ += run.count;
  return true;
}

void RespReply::AddMergedRow(uint64_t place, const ListOptions& options, const Element& row) {
  constexpr size_t kArrayHeaderBytes = 4;
  resp::AppendHeader(body_, resp::kArray, 4);
  resp::AppendString(body_, merged_keys_[place]);
  // The row's members join this array, so the header of its own is taken out again.
  const size_t start = body_.size();
  AddRows(options, {&row, 1});
  char* const end = body_.data() + body_.size();
  std::copy(body_.data() + start + kArrayHeaderBytes, end, body_.data() + start);
  body_.Truncate(body_.size() - kArrayHeaderBytes);
}

void RespReply::AddLine(std::string_view line) {
  if (form_ != ReplyForm::kLines && form_ != ReplyForm::kPairs && opening_.empty()) {
    resp::AppendHeader(opening_, resp::kArray, 2);
    return resp::AppendString(opening_, line);
  }
  if (form_ == ReplyForm::kPairs) {
    const std::string_view name = line.substr(0, line.find(' '));
    resp::AppendString(body_, name);
    line.remove_prefix(std::min(line.size(), name.size() + 1));
  }
  resp::AppendString(body_, line);
  ++count_;
}

RespReply::Parts RespReply::Finish(const Status& status, uint64_t number, int version) noexcept {
  const auto header_until = [&](const char* end) { return std::string_view(header_, end); };
  if (!status.ok()) {
    header_[0] = '-';
    char* const end = PutError(header_ + 1, RespWordOf(status.code()), status);
    return {header_until(std::copy_n("\r\n", 2, end))};
  }
  switch (form_) {
    case ReplyForm::kDone:
      return {"+OK\r\n"};
    case ReplyForm::kNumber:
      return {header_until(resp::PutHeader(header_, resp::kInteger, number))};
    case ReplyForm::kPairs:
      return {header_until(resp::PutMapHeader(header_, version, count_)), body_.view()};
    case ReplyForm::kKeyedRows:
      if (opening_.empty()) return {resp::Null(version)};
      break;
    case ReplyForm::kRows:
    case ReplyForm::kLines:
    case ReplyForm::kCursorLines:
    case ReplyForm::kMergedRows:
      break;
  }
  return {opening_.view(), header_until(resp::PutHeader(header_, resp::kArray, count_)),
          body_.view()};
}

}  // namespace memlink
