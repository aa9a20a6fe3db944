// Builds the text reply to a list command.
#include "wire/text_reply.h"

#include <algorithm>

#include "base/decimal.h"
#include "wire/errors.h"

namespace memlink {
namespace {

constexpr size_t kKeptBodyBytes = 32 << 10;

}  // namespace

char* PutError(char* out, std::string_view word, const Status& status) {
  out = PutText(PutText(out, word), " ");
  // Messages escape what users wrote; this holds for those from libraries too.
  for (const char byte : Explain(status).substr(0, kMaxErrorBytes - word.size() - 1))
    *out++ = byte >= ' ' && byte <= '~' ? byte : '?';
  return out;
}

void TextReply::Clear() { body_.Clear(kKeptBodyBytes); }

void TextReply::AddRows(const ListOptions& options, std::span<const Element> rows) {
  AppendRows<Encoding::kText>(body_, options, rows);
}

bool TextReply::AddRun(const ListOptions& options, const ElementRun& run) {
  AppendRun<Encoding::kText>(body_, options, run);
  return true;
}

void TextReply::AddLine(std::string_view line) {
  body_.Append(line);
  body_.Append("\r\n");
}

TextReply::Parts TextReply::Finish(const Status& status, ReplyForm form, uint64_t number) noexcept {
  char* out = head_;
  std::string_view body;
  if (!status.ok()) {
    const ErrorSpec& error = ErrorOf(status.code());
    out = PutError(PutText(PutNumber(out, error.status), " "), error.word, status);
  } else if (form != ReplyForm::kDone && form != ReplyForm::kNumber) {
    body = body_.view();
    out = PutNumber(PutText(out, "600 "), body.size());
  } else if (form == ReplyForm::kNumber) {
    out = PutNumber(PutText(out, "200 "), number);
  } else {
    out = PutText(out, "200");
  }
  return {{head_, PutText(out, "\r\n")}, body};
}

}  // namespace memlink
