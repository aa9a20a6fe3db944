// One of memcached's meta commands. The error lines are those of memcached 1.6.18.
#include "protocol_ext/meta_request.h"

#include <fmt/format.h>

#include "base/base64.h"
#include "base/text.h"
#include "include/memlink/command.h"

namespace memlink {
namespace {

using abi::Result;
using abi::StoreOperation;
using ItemOp = ItemCommand::Op;

constexpr size_t kMaxWords = 20;
constexpr size_t kMaxOpaqueBytes = 31;
constexpr std::string_view kBadToken = "CLIENT_ERROR bad token in command line format";
constexpr std::string_view kKnownFlags = "bNTRlOPLkstcfvhuqFCMJDIEx";

template <typename Number, typename Target>
std::string_view Take(const std::optional<Number>& parsed, Target& target, std::string_view error) {
  if (parsed) target = *parsed;  // NOLINT(bugprone-optional-value-conversion)
  return parsed ? "" : error;
}

int64_t SecondsLeft(uint32_t expires, uint32_t now) {
  return expires == 0 ? -1 : std::max<int64_t>(int64_t{expires} - now, 0);
}

// A store that fails shows the size that it was sent.
uint64_t SizeShown(const ItemCommand& command, const ItemOutcome& outcome) {
  if (command.op != ItemOp::kStore) return outcome.item.value.size();
  return outcome.changed ? outcome.stored_size : command.value_size;
}

}  // namespace

std::string_view MetaRequest::Parse(std::span<const std::string_view> words) {
  *this = MetaRequest();
  const char name = words[0][1];
  command_.op = name == 'g'   ? ItemOp::kGet
                : name == 's' ? ItemOp::kStore
                : name == 'd' ? ItemOp::kRemove
                : name == 'a' ? ItemOp::kCalculate
                              : ItemOp::kDescribe;
  const bool stores = command_.op == ItemOp::kStore;
  if (words.size() < 2) return command_.op == ItemOp::kDescribe ? kBadFormat : "ERROR";
  if (stores && words.size() > 2) data_bytes_ = ParseSigned<uint32_t>(words[2]);
  if (data_bytes_ > uint32_t{INT32_MAX - 2}) data_bytes_.reset();
  command_.key = key_word_ = words[1];
  if (key_word_.size() > kMaxKeyBytes) return kBadFormat;
  if (command_.op == ItemOp::kDescribe) {
    if (words.size() > 2 && words[2] == "b")
      command_.key = decoded_key_ = DecodeBase64(key_word_).value_or("");
    return command_.key.empty() ? kBadFormat : "";
  }
  if (words.size() > kMaxWords) {
    return name == 'g' ? "CLIENT_ERROR options flags are too long"
                       : "CLIENT_ERROR options flags too long";
  }
  if (stores && !data_bytes_) return kBadFormat;
  command_.value_size = data_bytes_.value_or(0);
  flags_ = words.subspan(stores ? 3 : 2);
  if (const std::string_view error = ParseFlags(); !error.empty()) {
    return name == 'g' || stores ? error : "CLIENT_ERROR invalid or duplicate flag";
  }
  if (const std::string_view error = ParseMode(); !error.empty()) return error;
  if (Has('O') && flags_[order_.find('O')].size() > 1 + kMaxOpaqueBytes)
    return "CLIENT_ERROR opaque token too long";

  // Flags take effect from left to right.
  command_.exptime = new_exptime_;
  if (Has('N') && (name == 'g' || name == 'a'))
    command_.create_exptime = Has('T') && IsAfter('T', 'N') ? new_exptime_ : create_exptime_;
  if (Has('N') && stores) command_.create_exptime = create_exptime_;
  command_.recache_after = IsAfter('R', 'T');
  command_.may_win = name == 'g';
  command_.counts_as_use = !Has('u');
  command_.invalidate = Has('I');
  command_.empties = Has('x');
  return "";
}

std::string_view MetaRequest::ParseFlags() {
  std::string_view last_error;
  for (const std::string_view word : flags_) {
    if (static_cast<uint8_t>(word[0]) >= 0x7f || Has(word[0])) return "CLIENT_ERROR duplicate flag";
    if (kKnownFlags.find(word[0]) == std::string_view::npos) return "CLIENT_ERROR invalid flag";
    order_ += word[0];
    const std::string_view error = ParseFlag(word[0], word.substr(1));
    if (!error.empty() && (last_error.empty() || error != kBadFormat)) last_error = error;
  }
  return last_error;
}

std::string_view MetaRequest::ParseFlag(char flag, std::string_view token) {
  switch (flag) {
    case 'b':
      command_.key = decoded_key_ = DecodeBase64(key_word_).value_or("");
      return decoded_key_.empty() ? "CLIENT_ERROR error decoding key" : "";
    case 'N':
      return Take(ParseExptime(token), create_exptime_, kBadToken);
    case 'T':
      return Take(ParseExptime(token), new_exptime_, kBadToken);
    case 'R':
      return Take(ParseExptime(token), command_.recache_exptime, kBadToken);
    case 'F':
      return Take(ParseSigned<uint32_t>(token), command_.flags, kBadFormat);
    case 'C':
      return Take(ParseSigned(token), command_.cas, kBadToken);
    case 'E':
      return Take(ParseSigned(token), command_.new_cas, kBadToken);
    case 'J':
      return Take(ParseSigned(token), command_.initial,
                  "CLIENT_ERROR invalid numeric initial value");
    case 'D':
      return Take(ParseSigned(token), command_.delta, "CLIENT_ERROR invalid numeric delta value");
    case 'M':
      return Take(token.size() == 1 ? std::optional(token[0]) : std::nullopt, mode_,
                  "CLIENT_ERROR incorrect length for M token");
    default:
      return "";
  }
}

std::string_view MetaRequest::ParseMode() {
  if (command_.op == ItemOp::kCalculate) {
    command_.increment = mode_ != 'D' && mode_ != '-';
    const bool known = !command_.increment || !Has('M') || mode_ == 'I' || mode_ == '+';
    return known ? "" : "CLIENT_ERROR invalid mode for ma M token";
  }
  if (command_.op != ItemOp::kStore) return "";
  // In the order of StoreOperation.
  const size_t index = std::string_view("ESRAP").find(Has('M') ? mode_ : 'S');
  if (index == std::string_view::npos) return "CLIENT_ERROR invalid mode for ms M token";
  command_.mode = static_cast<StoreOperation>(index + 1);
  if (command_.cas &&
      (command_.mode == StoreOperation::kSet || command_.mode == StoreOperation::kReplace)) {
    command_.mode = StoreOperation::kCas;
  }
  return "";
}

void MetaRequest::Reply(const ItemOutcome& outcome, Buffer& out) const {
  const ItemOp op = command_.op;
  const Result result = outcome.result;
  const bool hit = result == Result::kSuccess;
  if (op == ItemOp::kDescribe) return ReplyToDescribe(outcome, out);
  if (result == Result::kTooBig) return out.Append("SERVER_ERROR object too large for cache\r\n");
  if (result == Result::kInvalid)
    return out.Append("CLIENT_ERROR cannot increment or decrement non-numeric value\r\n");
  if (result == Result::kNoMemory) {
    return out.Append(op == ItemOp::kStore ? "SERVER_ERROR out of memory storing object\r\n"
                                           : "SERVER_ERROR out of memory\r\n");
  }
  // Quiet hides the usual outcome: a miss of a get, and the success of anything else.
  if (Has('q') && (op == ItemOp::kGet ? !hit : hit)) return;

  const fmt::format_int number(outcome.number);
  const std::string_view value =
      op == ItemOp::kGet ? outcome.item.value : std::string_view(number.data(), number.size());
  // A get with `C` is for a client that may have the value already.
  const bool has_value =
      hit && Has('v') &&
      (op == ItemOp::kGet ? command_.cas != outcome.item.cas : op == ItemOp::kCalculate);
  out.Append(has_value                      ? "VA "
             : hit                          ? "HD"
             : result == Result::kKeyExists ? "EX"
             : result == Result::kNotStored ? "NS"
             : op == ItemOp::kGet           ? "EN"
                                            : "NF");
  if (has_value) out.Append(fmt::format_int(value.size()).c_str());
  AddFlags(op == ItemOp::kStore            ? "Okcs"
           : !hit || op == ItemOp::kRemove ? "Ok"
           : op == ItemOp::kGet            ? "Okctsflh"
                                           : "Okct",
           outcome, out);
  if (hit && op == ItemOp::kGet) {
    if (outcome.item.won) out.Append(" Z");
    if (outcome.item.stale) out.Append(" X");
    if (outcome.wins) out.Append(" W");
  }
  out.Append("\r\n");
  if (!has_value) return;
  out.Append(value);
  out.Append("\r\n");
}

void MetaRequest::AddFlags(std::string_view allowed, const ItemOutcome& outcome,
                           Buffer& out) const {
  const ItemFacts& item = outcome.item;
  uint32_t expires = item.expires;
  for (const std::string_view word : flags_) {
    const char flag = word[0];
    if (flag == 'T') expires = ExpiryOf(*new_exptime_, outcome.now);
    if (flag == 'N' && outcome.created) expires = ExpiryOf(*create_exptime_, outcome.now);
    if (allowed.find(flag) == std::string_view::npos) continue;
    out.Append(" ");
    out.Append(flag == 'O' ? word : word.substr(0, 1));
    const auto show = [&](auto number) { out.Append(fmt::format_int(number).c_str()); };
    if (flag == 'k') out.Append(key_word_);
    if (flag == 'k' && Has('b')) out.Append(" b");
    if (flag == 'c') show(item.cas);
    if (flag == 't') show(SecondsLeft(expires, outcome.now));
    if (flag == 's') show(SizeShown(command_, outcome));
    if (flag == 'f') show(item.flags);
    if (flag == 'l') show(outcome.now - std::min(outcome.now, item.accessed));
    if (flag == 'h') show(item.fetched ? 1 : 0);
  }
}

void MetaRequest::ReplyToDescribe(const ItemOutcome& outcome, Buffer& out) const {
  if (outcome.result != Result::kSuccess) return out.Append("EN\r\n");
  const ItemFacts& item = outcome.item;
  out.Append(fmt::format("ME {} exp={} la={} cas={} fetch={} cls={} size={}\r\n", key_word_,
                         SecondsLeft(item.expires, outcome.now),
                         outcome.now - std::min(outcome.now, item.accessed), item.cas,
                         item.fetched ? "yes" : "no", item.slab_class, item.total_bytes));
}

}  // namespace memlink
