// The text commands on items that the upstream host lacks.
#include "protocol_ext/item_call.h"

#include <fmt/format.h>

#include <algorithm>
#include <cctype>

#include "base/base64.h"
#include "base/guarded.h"
#include "base/on_exit.h"
#include "base/text.h"
#include "wire/command_table.h"
#include "wire/list_key.h"

namespace memlink {
namespace {

using abi::Result;
using ItemOp = ItemCommand::Op;

constexpr size_t kPartBytes = 128 << 10;
// The upstream host sends nothing until a reply is whole, and cannot skip data.
constexpr size_t kMaxBytesUnderUpstream = 64 << 20;

bool IsMeta(std::string_view name) {
  return name.size() == 2 && name[0] == 'm' &&
         std::string_view("gsdane").find(name[1]) != std::string_view::npos;
}

void AppendUriEncoded(std::string_view key, Buffer& out) {
  for (const char byte : key) {
    const bool plain = (byte > 0 && std::isalnum(byte) != 0) || byte == '-' || byte == '.' ||
                       byte == '_' || byte == '~';
    out.Append(plain ? std::string(1, byte) : fmt::format("%{:02X}", static_cast<uint8_t>(byte)));
  }
}

void AppendMetadumpLine(const ItemFacts& item, Buffer& out) {
  out.Append("key=");
  AppendUriEncoded(item.key, out);
  out.Append(fmt::format(" exp={} la={} cas={} fetch={} cls={} size={} flags={}\n",
                         item.expires == 0 ? -1 : int64_t{item.expires}, item.accessed, item.cas,
                         item.fetched ? "yes" : "no", item.slab_class, item.total_bytes,
                         item.flags));
}

// The request that gets the item. Base64 makes a key longer, and maybe too long for a request, so
// it is only for keys that would not pass as one word.
void AppendMgdumpLine(std::string_view key, Buffer& out) {
  const bool is_word = std::none_of(
      key.begin(), key.end(), [](uint8_t byte) { return byte == 0 || std::isspace(byte) != 0; });
  out.Append(is_word ? fmt::format("mg {}\r\n", key)
                     : fmt::format("mg {} b\r\n", EncodeBase64(key)));
}

}  // namespace

bool ItemCall::Knows(std::string_view name) {
  return IsMeta(name) || name == "touch" || name == "gat" || name == "gats" ||
         name == "lru_crawler" || name == "cache_memlimit";
}

TextCall::Intake ItemCall::Parse(Words words) {
  job_ = Job::kNone;
  noreply = has_data_ = false;
  sent_bytes_ = 0;
  has_loaded_ = false;
  if (words[0] == "mn") {
    AddLine("MN");
  } else if (IsMeta(words[0])) {
    return ParseMeta(words);
  } else if (words[0] == "lru_crawler") {
    ParseKeyDump(words);
  } else if (words[0] == "cache_memlimit") {
    ParseMemlimit(words);
  } else {
    ParseTouch(words);
  }
  return {};
}

TextCall::Intake ItemCall::ParseMeta(Words words) {
  if (const std::string_view error = meta_.Parse(words); error.empty()) {
    job_ = Job::kMeta;
  } else {
    AddLine(error);
  }
  if (!meta_.data_bytes()) return {};
  const size_t bytes = *meta_.data_bytes();
  const bool is_list = IsListKey(meta_.command().key, items().list_key_prefix());
  has_data_ = job_ == Job::kMeta && bytes <= (is_list ? kMaxDataBytes : items().item_size_max());
  if (!has_data_ && abi::IsMemlinkd(server())) return {nullptr, bytes + 2};
  must_close_ = !has_data_ && bytes > kMaxBytesUnderUpstream;
  return must_close_ ? Intake() : ExpectData(bytes);
}

void ItemCall::ParseTouch(Words words) {
  const bool is_touch = words[0] == "touch";
  if (is_touch ? words.size() != 3 && words.size() != 4 : words.size() < 2) return AddLine("ERROR");
  noreply = is_touch && words.back() == "noreply";
  keys_ = is_touch ? words.subspan(1, 1) : words.subspan(2);
  const std::optional<int64_t> exptime = ParseExptime(words[is_touch ? 2 : 1]);
  const bool keys_fit =
      std::all_of(keys_.begin(), keys_.end(), [](auto key) { return key.size() <= kMaxKeyBytes; });
  if (!keys_fit && (is_touch || exptime)) return AddLine(kBadFormat);
  if (!exptime) return AddLine("CLIENT_ERROR invalid exptime argument");
  exptime_ = *exptime;
  with_cas_ = words[0] == "gats";
  job_ = is_touch ? Job::kTouch : Job::kGat;
}

void ItemCall::ParseKeyDump(Words words) {
  if (words.size() != 3 || (words[1] != "metadump" && words[1] != "mgdump"))
    return AddLine("ERROR");
  is_mgdump_ = words[1] == "mgdump";
  const bool all = words[2] == "all" || words[2] == "hash";
  all ? classes_.set() : classes_.reset();
  for (Splitter numbers(words[2], ','); !all && !numbers.done();) {
    const uint8_t slab_class = ParseSigned<uint8_t>(numbers.Next()).value_or(0);
    if (slab_class == 0) return AddLine("BADCLASS invalid class id");
    classes_.set(slab_class);
  }
  cursor_ = 0;
  job_ = Job::kKeyDump;
}

void ItemCall::ParseMemlimit(Words words) {
  if (words.size() != 2 && words.size() != 3) return AddLine("ERROR");
  noreply = words.back() == "noreply";
  const std::optional<uint32_t> megabytes = ParseSigned<uint32_t>(words[1]);
  if (!megabytes) return AddLine("ERROR");
  if (*megabytes < 8) return AddLine("MEMLIMIT_TOO_SMALL cannot set maxbytes to less than 8m");
  if (*megabytes > 1'000'000'000)
    return AddLine("MEMLIMIT_ADJUST_FAILED input value is megabytes not bytes");
  limit_ = fmt::format("{}m", *megabytes);
  job_ = Job::kMemlimit;
}

abi::Result ItemCall::Execute(abi::TextRespond respond) noexcept {
  if (is_deferred()) return Result::kWouldBlock;
  // Without memory for the reply, there is no telling the client what has been done.
  Result result = Result::kDisconnect;
  (void)Guarded([&] {
    for (bool resumed = !is_idle();; resumed = false) {
      if (!resumed) {
        status = {};
        has_more_ = needs_confirmation_ = false;
        const Wait wait = Advance();
        held_as = HeldForm();
        if (wait != nullptr && !Submit(service(), wait)) {
          result = Result::kWouldBlock;
          return Status();
        }
      }
      MakeIdle();
      Conclude();
      const OnExit clear([&] { out_.Clear(kKeptBufferBytes); });
      if (must_close_) {
        RespondAndClose(server(), cookie, respond, out_.view());
        return Status();
      }
      sent_bytes_ += out_.size();
      if (!noreply && !out_.empty() &&
          respond(cookie, static_cast<int>(out_.size()), out_.data()) != Result::kSuccess)
        return Status();
      if (!has_more_) break;
    }
    ReleaseData();
    result = Result::kSuccess;
    return Status();
  });
  return result;
}

ItemCall::Wait ItemCall::Advance() {
  if (sent_bytes_ > kMaxBytesUnderUpstream && !abi::IsMemlinkd(server())) {
    status = {Code::kTooLarge, "this host takes no reply of over 64 MiB; use memlinkd"};
    return nullptr;
  }
  switch (job_) {
    case Job::kTouch:
      return Touch();
    case Job::kGat:
      return Gat();
    case Job::kMeta:
      return Meta();
    case Job::kKeyDump:
      return KeyDump();
    case Job::kMemlimit:
      command = Command();
      command.op = Op::kConfig;
      command.sets = true;
      command.setting = "cache_size";
      command.setting_value = limit_;
      AddLine("OK");
      return &Service::Execute;
    default:
      return nullptr;
  }
}

ItemCall::Wait ItemCall::Touch() {
  ItemCommand touch;
  touch.key = keys_[0];
  touch.exptime = exptime_;
  Run(touch, [&](const ItemOutcome& outcome) {
    AddLine(outcome.result == Result::kSuccess ? "TOUCHED" : "NOT_FOUND");
  });
  return WaitOfPart();
}

ItemCall::Wait ItemCall::Gat() {
  ItemCommand touch;
  touch.exptime = exptime_;
  for (; !keys_.empty() && out_.size() < kPartBytes; keys_ = keys_.subspan(1)) {
    touch.key = keys_[0];
    const bool ran = Run(touch, [&](const ItemOutcome& outcome) {
      const ItemFacts& item = outcome.item;
      if (outcome.result != Result::kSuccess) return;
      AddLine(fmt::format("VALUE {} {} {}{}", item.key, item.flags, item.value.size(),
                          with_cas_ ? fmt::format(" {}", item.cas) : ""));
      AddLine(item.value);
    });
    if (!ran) return status.ok() ? WaitOfPart() : nullptr;
  }
  has_more_ = !keys_.empty();
  if (!has_more_) AddLine("END");
  return WaitOfPart();
}

ItemCall::Wait ItemCall::Meta() {
  ItemCommand& item = meta_.command();
  if (has_data_ && !TakeData(item.value)) {
    AddLine("CLIENT_ERROR bad data chunk");
    return nullptr;
  }
  const std::string_view prefix = items().list_key_prefix();
  if (!IsListKey(item.key, prefix)) {
    Run(item, [&](const ItemOutcome& outcome) { meta_.Reply(outcome, out_); });
    return WaitOfPart();
  }
  const bool stores = item.op == ItemOp::kStore;
  if (stores ? !has_data_ || item.mode != abi::StoreOperation::kSet
             : item.op != ItemOp::kGet || item.writes()) {
    ItemOutcome outcome;
    outcome.result = !stores ? Result::kNoKey : has_data_ ? Result::kNotStored : Result::kTooBig;
    meta_.Reply(outcome, out_);
    return nullptr;
  }
  job_ = Job::kMetaOnList;
  const std::string_view text = item.key.substr(prefix.size());
  status = stores ? ParseListWrite(text, item.value, command) : ParseListRead(text, command);
  return status.ok() ? &Service::Execute : nullptr;
}

ItemCall::Wait ItemCall::KeyDump() {
  // A stretch without items is work too.
  constexpr int kMaxScans = 8;
  int scans = 0;
  do {
    status = items().Scan(cookie, cursor_, *this);
  } while (status.ok() && cursor_ != 0 && out_.size() < kPartBytes && ++scans < kMaxScans);
  if (!status.ok()) return nullptr;
  has_more_ = cursor_ != 0;
  if (!has_more_) AddLine(is_mgdump_ ? "EN" : "END");
  return WaitOfPart();
}

void ItemCall::Visit(const ItemFacts& item) {
  if (!classes_.test(item.slab_class)) return;
  is_mgdump_ ? AppendMgdumpLine(item.key, out_) : AppendMetadumpLine(item, out_);
}

bool ItemCall::Run(const ItemCommand& item_command, FunctionRef<void(const ItemOutcome&)> reply) {
  if (!std::exchange(has_loaded_, false) && items().NeedsLoad(item_command, cookie)) {
    // A part waits for one thing, so one that is to be confirmed ends before the load.
    has_more_ = true;
    has_loaded_ = !needs_confirmation_;
    command.key = item_command.key;
    return false;
  }
  ItemOutcome outcome;
  items().Execute(item_command, cookie, outcome);
  const OnExit release([&] {
    if (outcome.held != nullptr) items().Release(outcome.held);
  });
  status = outcome.status;
  if (!status.ok()) return false;
  if (outcome.confirmation) {
    needs_confirmation_ = true;
    confirmation.terms.replicas = *outcome.confirmation;
  }
  reply(outcome);
  return true;
}

ItemCall::Wait ItemCall::WaitOfPart() const {
  if (needs_confirmation_) return &Service::Confirm;
  if (has_loaded_) return &Service::LoadItem;
  return has_more_ ? &Service::Yield : nullptr;
}

std::optional<abi::ErrorForm> ItemCall::HeldForm() const {
  // A failure would have to stop the parts that follow, or to become the value that is read.
  if (has_more_ || (job_ == Job::kMetaOnList && !has_data_)) return std::nullopt;
  return noreply ? abi::ErrorForm::kNone : abi::ErrorForm::kOfItems;
}

void ItemCall::Conclude() {
  if (job_ == Job::kMetaOnList) return ConcludeList();
  if (!status.ok()) Fail(status);
}

void ItemCall::ConcludeList() {
  const OnExit clear([&] { list_reply_.Clear(); });
  ItemOutcome outcome;
  std::string value;
  if (meta_.command().op == ItemOp::kStore) {
    outcome.result = StoreResultOf(status);
    if (outcome.result == Result::kTemporaryFailure) return Fail(status);
  } else {
    const TextReply::Parts parts = list_reply_.Finish(status, ReplyFormOf(command), number);
    outcome.item.value = value.append(parts.head).append(parts.body);
  }
  meta_.Reply(outcome, out_);
}

void ItemCall::AddLine(std::string_view line) {
  out_.Append(line);
  out_.Append("\r\n");
}

void ItemCall::Fail(const Status& failure) {
  has_more_ = false;
  out_.Clear();
  out_.Append("SERVER_ERROR ");
  out_.Append(list_reply_.Finish(failure, ReplyForm::kDone, 0).head);
}

}  // namespace memlink
