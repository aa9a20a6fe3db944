// Builds the text reply to a list command.
#include "common/text_reply.h"

#include <algorithm>
#include <cstring>

#include "common/decimal.h"
#include "common/guarded.h"

namespace memlink {
namespace {

constexpr size_t kKeptBodyBytes = 32 << 10;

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

// Copies by two moves that overlap or meet.
template <size_t kBytes>
void CopyEnds(char* out, std::string_view value) {
  std::memcpy(out, value.data(), kBytes);
  std::memcpy(out + value.size() - kBytes, value.data() + value.size() - kBytes, kBytes);
}

[[gnu::always_inline]] inline char* PutValue(char* out, std::string_view value) {
  const size_t size = value.size();
  out = PutSmallNumber(out, size);
  *out++ = ' ';
  if (size - 8 <= 8) {
    CopyEnds<8>(out, value);
  } else if (size - 16 <= 16) {
    CopyEnds<16>(out, value);
  } else if (size - 4 <= 4) {
    CopyEnds<4>(out, value);
  } else {
    std::memcpy(out, value.data(), size);
  }
  return out + size;
}

// The size comes first, but is known only once the digits are written.
[[gnu::always_inline]] inline char* PutInteger(char* out, std::string_view value) {
  const uint64_t number = IntegerValue::Decode(value);
  char* const digits = out + (number < 1'000'000'000 ? 2 : 3);
  char* const end = PutNumber(digits, number);
  StoreAs(out, static_cast<uint16_t>(kSmallNumbers[end - digits]));
  digits[-1] = ' ';
  return end;
}

// The options are a copy, or each byte written would make the compiler read them again.
template <bool kIsInteger, bool kOneSmallField>
char* PutRows(char* out, const ListOptions options, std::span<const Element> rows) {
  for (const Element row : rows) {
    out = kIsInteger ? PutInteger(out, row.value) : PutValue(out, row.value);
    uint64_t fields = row.mask >> 1;
    if (kOneSmallField) {
      *out++ = ' ';
      out = PutSmallNumber(out, fields);
    } else {
      for (int i = 0; i < options.field_count; ++i) {
        *out++ = i == 0 ? ' ' : ':';
        out = PutNumber(out, fields & ((uint64_t{1} << options.field_bits[i]) - 1));
        fields >>= options.field_bits[i];
      }
      if (options.field_count == 0) out = Put(out, " *");
    }
    if ((row.mask & kTagBit) != 0) out = Put(out, " del");
    out = Put(out, "\r\n");
  }
  return out;
}

}  // namespace

void TextReply::Clear() { body_.Clear(kKeptBodyBytes); }

void TextReply::AddRows(const ListOptions& options, std::span<const Element> rows) {
  const size_t most_row_bytes =
      std::max<size_t>(options.valuelen, kMostDigits) + 11 * size_t{options.field_count} + 16;
  char* const start = body_.Room(rows.size() * most_row_bytes + kMostDigits);
  const bool one_small_field = options.field_count == 1 && options.field_bits[0] <= 8;
  const auto put = options.valuelen == 0
                       ? one_small_field ? PutRows<true, true> : PutRows<true, false>
                   : one_small_field ? PutRows<false, true>
                                     : PutRows<false, false>;
  body_.Advance(put(start, options, rows) - start);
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
