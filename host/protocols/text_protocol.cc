// memcached's text protocol.
#include "host/protocols/text_protocol.h"

#include <fmt/compile.h>
#include <fmt/format.h>
#include <fmt/ranges.h>

#include "base/text.h"
#include "host/process/host.h"
#include "include/memlink/item_service.h"
#include "wire/errors.h"

namespace memlink::host {
namespace {

using abi::Result;
using abi::StoreOperation;
using Step = Protocol::Step;

constexpr size_t kSeveralKeysBytes = 64;
constexpr size_t kShortLineBytes = 320;
constexpr std::string_view kBadFormat = "CLIENT_ERROR bad command line format";

// The word at or after `offset`, which moves past it. Empty at the end.
std::string_view NextWord(std::string_view line, size_t& offset) {
  while (offset < line.size() && line[offset] == ' ') ++offset;
  const size_t start = offset;
  while (offset < line.size() && line[offset] != ' ') ++offset;
  return {line.data() + start, offset - start};
}

bool IsGat(std::string_view name) { return name == "gat" || name == "gats"; }

std::optional<StoreOperation> StoreOperationOf(std::string_view name) {
  if (name == "set") return StoreOperation::kSet;
  if (name == "add") return StoreOperation::kAdd;
  if (name == "cas") return StoreOperation::kCas;
  if (name == "replace") return StoreOperation::kReplace;
  if (name == "append") return StoreOperation::kAppend;
  if (name == "prepend") return StoreOperation::kPrepend;
  return std::nullopt;
}

// The engine's type is unsigned, so a negative lifetime becomes a date long past.
std::optional<abi::RelTime> ParseLifetime(std::string_view word) {
  const std::optional<int64_t> exptime = ParseExptime(word);
  if (!exptime) return std::nullopt;
  return *exptime < 0 ? kMaxRelativeExptime + 1 : *exptime;
}

template <bool kIsItem>
void AddLine(const char* name, uint16_t name_size, const char* value, uint32_t value_size,
             abi::Cookie cookie) {
  if (name_size == 0) return;
  Connection::Of(cookie).TryWrite([&](Buffer& out) {
    out.Append(fmt::format("{} {} {}\r\n", kIsItem ? "ITEM" : "STAT",
                           std::string_view(name, name_size), std::string_view(value, value_size)));
  });
}

}  // namespace

TextProtocol::~TextProtocol() {
  if (state_ == State::kExtensionData) extension_->abort(extension_, &connection_);
}

Step TextProtocol::Next() {
  switch (state_) {
    case State::kLine:
      return ReadLine();
    case State::kCheckingKeys:
      return CheckKeys();
    case State::kGet:
      return ContinueGet();
    case State::kGat:
      return ContinueGat();
    case State::kValue:
      state_ = State::kValueEnd;
      return connection_.Transfer(value_end_, sizeof value_end_) ? FinishStore() : WaitForInput();
    case State::kValueEnd:
      return FinishStore();
    case State::kExtensionData:
      return RunExtension(0, nullptr);
  }
  return Step::kClose;
}

std::optional<ReplyTag> TextProtocol::TagReply(abi::ErrorForm form) const {
  // The further parts of a long gat would follow the error.
  if (!gat_head_.empty()) return std::nullopt;
  return ReplyTag{noreply_ ? abi::ErrorForm::kNone : form};
}

void TextProtocol::WriteUnconfirmed(const ReplyTag& tag, std::string_view text, Buffer& out) const {
  constexpr ErrorSpec kError = ErrorOf(Code::kUnconfirmed);
  out.Append(fmt::format("{}{} {} {}\r\n",
                         tag.form == abi::ErrorForm::kOfItems ? "SERVER_ERROR " : "", kError.status,
                         kError.word, text));
}

Step TextProtocol::ReadLine() {
  const std::string_view input = connection_.input();
  const size_t end = input.find('\n', scanned_bytes_);
  const bool whole = end != std::string_view::npos;
  scanned_bytes_ = whole ? 0 : input.size();
  std::string_view line = input.substr(0, end);
  if (line.ends_with('\r')) line.remove_suffix(1);
  if (!whole && line.size() <= kMaxLineBytes) return WaitForInput();

  noreply_ = false;
  gat_head_.clear();
  size_t offset = 0;
  const std::string_view name = NextWord(line.substr(0, kMaxLineBytes), offset);
  const bool has_keys = name == "get" || name == "gets" || name == "bget" ||
                        (line.size() > kMaxLineBytes && IsGat(name));
  if (line.size() > (has_keys ? kMaxKeysLineBytes : kMaxLineBytes)) {
    // What follows may be data, so there is no safe place to go on from.
    Reply("CLIENT_ERROR line is too long");
    return Step::kClose;
  }
  if (!whole) return WaitForInput();
  line_bytes_ = end + 1;
  if (input.size() > line_bytes_ || end > kSeveralKeysBytes) prefetch_.Show(connection_);
  if (IsLogged(abi::LogLevel::kDebug))
    Say(abi::LogLevel::kDebug, fmt::format("<{} {}", connection_.fd(), Quote(line)));
  if (has_keys) return BeginKeys(line, name, offset);
  return line.size() <= kShortLineBytes ? Dispatch(line) : DispatchLong(line);
}

Step TextProtocol::WaitForInput() {
  prefetch_.Reset();
  return Step::kNeedsInput;
}

// Its words take many times its size, which an idle connection is not to keep.
Step TextProtocol::DispatchLong(std::string_view line) {
  const Step step = Dispatch(line);
  if (step == Step::kDeferred && state_ == State::kLine) return step;
  words_ = decltype(words_)();
  tokens_ = decltype(tokens_)();
  line_copy_.Clear(0);
  return step;
}

Step TextProtocol::Dispatch(std::string_view line) {
  size_t offset = 0;
  const std::string_view name = NextWord(line, offset);
  if (name.empty()) return Reply("ERROR");
  // An extension's line is split only once, into tokens.
  const auto split = [&]() -> TextProtocol& {
    words_.clear();
    for (std::string_view word = name; !word.empty(); word = NextWord(line, offset))
      words_.push_back(word);
    return *this;
  };
  if (const auto operation = StoreOperationOf(name)) return split().BeginStore(*operation);
  if (name == "delete") return split().Delete();
  if (name == "incr" || name == "decr") return split().Calculate(name == "incr");
  if (name == "flush_all") return split().FlushAll();
  if (name == "stats") return split().Stats();
  if (name == "verbosity") return split().Verbosity();
  if (name == "version") return Reply(fmt::format("VERSION {}", kProtocolLevel));
  if (name == "shutdown") return Reply("ERROR: shutdown not enabled");
  if (name == "refresh_certs") return split().RefreshCertificates();
  if (name == "quit") return Step::kClose;
  return OfferToExtensions(line);
}

Step TextProtocol::BeginKeys(std::string_view line, std::string_view name, size_t keys_offset) {
  if (line.find_first_not_of(' ', keys_offset) == std::string_view::npos) return Reply("ERROR");
  with_cas_ = name.ends_with('s');
  checked_end_ = keys_offset;
  if (IsGat(name))
    gat_head_ = fmt::format("{} {}", name, NextWord(line, keys_offset).substr(0, kMaxKeyBytes));
  next_key_ = keys_offset;
  keys_end_ = line.size();
  state_ = State::kCheckingKeys;
  return CheckKeys();
}

// As in memcached, one bad key fails the request before any key is served.
Step TextProtocol::CheckKeys() {
  constexpr size_t kBytesPerStep = 16 << 10;
  const std::string_view line = connection_.input().substr(0, keys_end_);
  for (const size_t end = std::min(keys_end_, checked_end_ + kBytesPerStep); checked_end_ < end;) {
    if (NextWord(line, checked_end_).size() > kMaxKeyBytes) return Reply(kBadFormat);
  }
  if (checked_end_ < keys_end_) return Step::kDone;
  state_ = gat_head_.empty() ? State::kGet : State::kGat;
  return state_ == State::kGet ? ContinueGet() : ContinueGat();
}

Step TextProtocol::ContinueGet() {
  constexpr int kKeysPerStep = 100;
  const std::string_view line = connection_.input().substr(0, keys_end_);
  for (int keys = 0; keys < kKeysPerStep && !connection_.IsBackedUp(); ++keys) {
    size_t offset = next_key_;
    const std::string_view key = NextWord(line, offset);
    if (key.empty()) return Reply("END");
    const Result result = item_.Get(key);
    if (result != Result::kSuccess && result != Result::kNoKey) return Fail(result);
    next_key_ = offset;
    if (result == Result::kNoKey) continue;
    const std::string_view value = item_.value();
    char* const start = connection_.output().Room(key.size() + value.size() + 64);
    char* out =
        fmt::format_to(start, FMT_COMPILE("VALUE {} {} {}"), key, item_.flags(), value.size());
    if (with_cas_) out = fmt::format_to(out, FMT_COMPILE(" {}"), item_.cas());
    for (const std::string_view part :
         {std::string_view("\r\n"), value, std::string_view("\r\n")}) {
      out += part.copy(out, part.size());
    }
    connection_.output().Advance(out - start);
    item_.Release();
  }
  return Step::kDone;
}

// Only an extension serves gat, and it takes a line whole, at many times the line's size. So it is
// given a few keys at a time as a request of their own, and all but the last END are taken back.
Step TextProtocol::ContinueGat() {
  constexpr size_t kBytesPerStep = 4 << 10;
  constexpr std::string_view kEnd = "END\r\n";
  const std::string_view line = connection_.input().substr(0, keys_end_);
  const size_t end = std::min(line.find(' ', next_key_ + kBytesPerStep), keys_end_);
  const std::string part = std::string(gat_head_).append(line, next_key_, end - next_key_);

  Buffer& output = connection_.output();
  const size_t size_before = output.size();
  const size_t line_bytes = std::exchange(line_bytes_, 0);
  state_ = State::kLine;
  const Step step = DispatchLong(part);
  line_bytes_ = line_bytes;
  if (step == Step::kDone) {
    if (end == keys_end_ || !output.view().substr(size_before).ends_with(kEnd)) {
      DropLine();
      return step;
    }
    output.Truncate(output.size() - kEnd.size());
    next_key_ = end;
  }
  state_ = State::kGat;
  return step;
}

Step TextProtocol::BeginStore(StoreOperation operation) {
  const size_t needed = operation == StoreOperation::kCas ? 6 : 5;
  if (words_.size() != needed && words_.size() != needed + 1) return Reply("ERROR");
  NoteNoreply();
  const std::string_view key = words_[1];
  const auto flags = ParseSigned<uint32_t>(words_[2]);
  const auto exptime = ParseLifetime(words_[3]);
  const auto size = ParseSigned<uint32_t>(words_[4]);
  const auto cas = operation == StoreOperation::kCas ? ParseSigned(words_[5]) : 0;
  if (!size || *size > INT32_MAX - 2) return Reply(kBadFormat);
  if (connection_.MustGather(line_bytes_ + *size + 2)) return WaitForInput();

  Step step = Step::kDone;
  if (key.size() > kMaxKeyBytes || !flags || !exptime || !cas) {
    step = Reply(kBadFormat);
  } else if (const Result result = item_.Allocate(key, *size, *flags, *exptime, operation, *cas);
             result == Result::kSuccess) {
    DropLine();
    state_ = State::kValue;
    return connection_.Transfer(item_.value_bytes(), *size) ? TextProtocol::Next() : WaitForInput();
  } else {
    step = result == Result::kNoMemory ? Reply("SERVER_ERROR out of memory storing object")
                                       : Fail(result);
  }
  // The data of a refused request must not be taken for commands.
  if (step == Step::kDone) connection_.Transfer(nullptr, size_t{*size} + 2);
  return step;
}

Step TextProtocol::FinishStore() {
  if (value_end_[0] != '\r' || value_end_[1] != '\n') {
    item_.Release();
    return Reply("CLIENT_ERROR bad data chunk");
  }
  uint64_t cas = 0;
  switch (const Result result = item_.Store(cas)) {
    case Result::kSuccess:
      return Reply("STORED");
    case Result::kKeyExists:
      return Reply("EXISTS");
    case Result::kNotStored:
      return Reply("NOT_STORED");
    default:
      return Fail(result);
  }
}

Step TextProtocol::Delete() {
  if (words_.size() < 2 || words_.size() > 4) return Reply("ERROR");
  if (words_.size() > 2 && NoteNoreply()) words_.pop_back();
  // Old clients send a hold time of 0.
  if (words_.size() > 3 || (words_.size() == 3 && words_[2] != "0")) {
    return Reply("CLIENT_ERROR bad command line format.  Usage: delete <key> [noreply]");
  }
  if (words_[1].size() > kMaxKeyBytes) return Reply(kBadFormat);
  const Result result = RemoveItem(connection_, words_[1], 0);
  return result == Result::kSuccess ? Reply("DELETED") : Fail(result);
}

Step TextProtocol::Calculate(bool increment) {
  if (words_.size() != 3 && words_.size() != 4) return Reply("ERROR");
  NoteNoreply();
  if (words_[1].size() > kMaxKeyBytes) return Reply(kBadFormat);
  const std::optional<uint64_t> delta = ParseSigned(words_[2]);
  if (!delta) return Reply("CLIENT_ERROR invalid numeric delta argument");
  uint64_t cas = 0;
  uint64_t number = 0;
  const Result result =
      host::Calculate(connection_, words_[1], {increment, *delta, std::nullopt, 0}, cas, number);
  if (result == Result::kInvalid)
    return Reply("CLIENT_ERROR cannot increment or decrement non-numeric value");
  return result == Result::kSuccess ? Reply(fmt::format_int(number).c_str()) : Fail(result);
}

Step TextProtocol::FlushAll() {
  if (words_.size() > 3) return Reply("ERROR");
  NoteNoreply();
  if (!TheHost().options.flush_enabled) return Reply("CLIENT_ERROR flush_all not allowed");
  const auto when = words_.size() > (noreply_ ? 2 : 1) ? ParseLifetime(words_[1]) : 0;
  if (!when) return Reply("CLIENT_ERROR invalid exptime argument");
  const Result result = FlushItems(connection_, *when);
  return result == Result::kSuccess ? Reply("OK") : Fail(result);
}

Step TextProtocol::Verbosity() {
  if (words_.size() != 2 && words_.size() != 3) return Reply("ERROR");
  NoteNoreply();
  const auto level = ParseSigned<uint32_t>(words_[1]);
  if (!level) return Reply(kBadFormat);
  if (const Result result = CheckAdmin(connection_); result != Result::kSuccess)
    return Fail(result);
  SetVerbosity(*level);
  return Reply("OK");
}

Step TextProtocol::RefreshCertificates() {
  NoteNoreply();
  if (const Result result = CheckAdmin(connection_); result != Result::kSuccess)
    return Fail(result);
  const TlsOptions& options = TheHost().options.tls;
  if (!options.enabled) return Reply("CLIENT_ERROR TLS is off; start the server with -Z");
  const Status status = TheHost().tls.Load(options);
  return status.ok() ? Reply("OK") : Reply(fmt::format("SERVER_ERROR {}", Explain(status)));
}

Step TextProtocol::Stats() {
  const std::string_view first = words_.size() > 1 ? words_[1] : "";
  if (first == "reset") {
    if (const Result result = CheckAdmin(connection_); result != Result::kSuccess)
      return Fail(result);
    ResetStats(&connection_);
    return Reply("RESET");
  }
  std::string group = fmt::to_string(fmt::join(words_.begin() + 1, words_.end(), " "));
  const bool lists_keys = first == "cachedump";
  if (lists_keys) {
    if (words_.size() < 4) return Reply("CLIENT_ERROR bad command line");
    const auto slab_class = ParseSigned<uint32_t>(words_[2]);
    const auto limit = ParseSigned<uint32_t>(words_[3]);
    if (!slab_class || !limit) return Reply(kBadFormat);
    group = fmt::format("cachedump {} {}", *slab_class, *limit);
  }
  const size_t size_before = connection_.output().size();
  const Result result = ShowStats(group, &connection_, lists_keys ? AddLine<true> : AddLine<false>);
  if (lists_keys && result == Result::kInvalid) return Reply("CLIENT_ERROR Illegal slab id");
  if (result == Result::kSuccess) return Reply("END");
  connection_.output().Truncate(size_before);
  return result == Result::kNoKey ? Reply("ERROR") : Fail(result);
}

Step TextProtocol::OfferToExtensions(std::string_view line) {
  // Extensions expect each word to end in a zero byte, and may write to it.
  char* copy = line_copy_.Room(line.size() + 1);
  line.copy(copy, line.size());
  char* const end = copy + line.size();
  *end = ' ';
  if (const size_t most = line.size() / 2 + 2; tokens_.size() < most) tokens_.resize(most);
  int count = 0;
  for (char* next = copy; next < end; ++next) {
    char* const start = next;
    while (*next != ' ') ++next;
    if (next == start) continue;
    *next = '\0';
    tokens_[count++] = {start, static_cast<size_t>(next - start)};
  }
  tokens_[count] = {nullptr, 0};
  for (extension_ = TheHost().text_extensions; extension_ != nullptr;
       extension_ = extension_->next) {
    size_t data_size = 0;
    char* data = nullptr;
    if (!extension_->accept(extension_->self, &connection_, count, tokens_.data(), &data_size,
                            &data))
      continue;
    if (data_size == 0) return RunExtension(count, tokens_.data());
    DropLine();
    state_ = State::kExtensionData;
    return connection_.Transfer(data, data_size) ? TextProtocol::Next() : WaitForInput();
  }
  // A web page can make a browser send a request here, with commands in its body.
  return std::string_view(tokens_[count - 1].value).starts_with("HTTP/") ? Step::kClose
                                                                         : Reply("ERROR");
}

Step TextProtocol::RunExtension(int count, abi::Token* tokens) {
  const Result result =
      extension_->execute(extension_->self, &connection_, count, tokens, Connection::Respond);
  if (result == Result::kWouldBlock) return Step::kDeferred;
  DropLine();
  state_ = State::kLine;
  return result == Result::kSuccess ? Step::kDone : Step::kClose;
}

bool TextProtocol::NoteNoreply() { return noreply_ = words_.back() == "noreply"; }

Step TextProtocol::Reply(std::string_view line) {
  DropLine();
  state_ = State::kLine;
  if (noreply_) return Step::kDone;
  connection_.output().Append(line);
  connection_.output().Append("\r\n");
  return Step::kDone;
}

Step TextProtocol::Fail(Result result) {
  if (const std::string cause = CauseOf(connection_, result); !cause.empty())
    return Reply("SERVER_ERROR " + cause);
  switch (result) {
    case Result::kWouldBlock:
      return Step::kDeferred;
    case Result::kDisconnect:
      return Step::kClose;
    case Result::kNoKey:
      return Reply("NOT_FOUND");
    case Result::kTooBig:
      return Reply("SERVER_ERROR object too large for cache");
    case Result::kNoMemory:
      return Reply("SERVER_ERROR out of memory");
    case Result::kTemporaryFailure:
      return Reply("SERVER_ERROR temporary failure");
    case Result::kUnsupported:
      return Reply("SERVER_ERROR not supported");
    case Result::kAccess:
      return Reply("CLIENT_ERROR access denied");
    case Result::kInvalid:
      return Reply("CLIENT_ERROR invalid arguments");
    default:
      return Reply("SERVER_ERROR the engine failed");
  }
}

}  // namespace memlink::host
