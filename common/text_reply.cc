// Builds the text reply to a list command.
#include "common/text_reply.h"

#include <algorithm>
#include <charconv>
#include <cstring>

#include "common/guarded.h"

namespace memlink {
namespace {

constexpr size_t kKeptBodyBytes = 32 << 10;
constexpr size_t kMostDigits = 20;

std::string_view StatusWords(Code code) {
  switch (code) {
    case Code::kBadArgument:
      return "300 BAD_ARGUMENT ";
    case Code::kTooLarge:
      return "300 TOO_LARGE ";
    case Code::kNoList:
      return "300 NO_LIST ";
    case Code::kNoValue:
      return "300 NO_VALUE ";
    case Code::kExists:
      return "300 EXISTS ";
    case Code::kReadOnly:
      return "300 READ_ONLY ";
    case Code::kDenied:
      return "300 DENIED ";
    case Code::kLoading:
      return "400 LOADING ";
    case Code::kNoReplicas:
      return "400 NO_REPLICAS ";
    case Code::kNoMemory:
      return "400 NO_MEMORY ";
    case Code::kDisk:
      return "400 DISK ";
    case Code::kBusy:
      return "400 BUSY ";
    case Code::kUnconfirmed:
      return "500 UNCONFIRMED ";
    default:
      return "500 INTERNAL ";
  }
}

char* Put(char* out, std::string_view text) { return out + text.copy(out, text.size()); }

// The digits of each number below 256, and in the last byte how many they are.
constexpr auto kSmallNumbers = [] {
  std::array<std::array<char, 4>, 256> table{};
  for (int number = 0; number < 256; ++number) {
    const int size = number >= 100 ? 3 : number >= 10 ? 2 : 1;
    for (int i = size - 1, rest = number; i >= 0; --i, rest /= 10)
      table[number][i] = static_cast<char>('0' + rest % 10);
    table[number][3] = static_cast<char>(size);
  }
  return table;
}();

// May write past the digits, but not past kMostDigits.
char* PutNumber(char* out, uint64_t number) {
  if (number >= kSmallNumbers.size()) return std::to_chars(out, out + kMostDigits, number).ptr;
  std::memcpy(out, kSmallNumbers[number].data(), 4);
  return out + kSmallNumbers[number][3];
}

char* PutValue(char* out, std::string_view value) {
  const size_t size = value.size();
  out = PutNumber(out, size);
  *out++ = ' ';
  if (size >= 8 && size <= 16) {
    std::memcpy(out, value.data(), 8);
    std::memcpy(out + size - 8, value.data() + size - 8, 8);
  } else {
    std::memcpy(out, value.data(), size);
  }
  return out + size;
}

}  // namespace

void TextReply::Clear() { body_.Clear(kKeptBodyBytes); }

void TextReply::AddRows(const ListOptions& list_options, std::span<const Element> rows) {
  // A copy, or each byte written would make the compiler read the options again.
  const ListOptions options = list_options;
  const size_t most_row_bytes =
      std::max<size_t>(options.valuelen, kMostDigits) + 11 * size_t{options.field_count} + 16;
  char* const start = body_.Room(rows.size() * most_row_bytes + kMostDigits);
  char* out = start;
  for (const Element row : rows) {
    if (options.valuelen != 0) {
      out = PutValue(out, row.value);
    } else {
      char digits[kMostDigits];
      out = PutValue(out, {digits, PutNumber(digits, IntegerValue::Decode(row.value))});
    }
    uint64_t fields = row.mask >> 1;
    for (int i = 0; i < options.field_count; ++i) {
      *out++ = i == 0 ? ' ' : ':';
      out = PutNumber(out, fields & ((uint64_t{1} << options.field_bits[i]) - 1));
      fields >>= options.field_bits[i];
    }
    if (options.field_count == 0) out = Put(out, " *");
    if ((row.mask & kTagBit) != 0) out = Put(out, " del");
    out = Put(out, "\r\n");
  }
  body_.Advance(out - start);
}

void TextReply::AddLine(std::string_view line) {
  body_.Append(line);
  body_.Append("\r\n");
}

TextReply::Parts TextReply::Finish(const Status& status, ReplyForm form, uint64_t number) noexcept {
  char* out = head_;
  std::string_view body;
  if (!status.ok()) {
    out = Put(out, StatusWords(status.code()));
    // Messages escape what users wrote; this holds for those from libraries too.
    for (const char byte : Explain(status).substr(0, sizeof head_ - 32))
      *out++ = byte >= ' ' && byte <= '~' ? byte : '?';
  } else if (form == ReplyForm::kBody) {
    body = body_.view();
    out = PutNumber(Put(out, "600 "), body.size());
  } else if (form == ReplyForm::kNumber) {
    out = PutNumber(Put(out, "200 "), number);
  } else {
    out = Put(out, "200");
  }
  return {{head_, Put(out, "\r\n")}, body};
}

}  // namespace memlink
