// Finds the requests in a connection's input, in Redis's wire protocol.
#include "host/protocols/resp_reader.h"

#include "base/resp.h"

namespace memlink::host {
namespace {

constexpr size_t kKeptWords = 64;
constexpr size_t kMinWordBytes = std::string_view("$0\r\n\r\n").size();

}  // namespace

std::optional<Protocol::Step> RespReader::Read() {
  using Step = Protocol::Step;
  if (skipped_words_ != 0) return Skip();
  std::string_view rest = connection_.input();
  if (missing_words_ != 0) {
    if (const auto step = ReadWords(rest.substr(request_bytes_), missing_words_)) return step;
  } else if (rest.starts_with('\r') || rest.starts_with('\n')) {
    // redis-cli --pipe sends an empty line.
    connection_.Consume(std::min(rest.size(), rest.find_first_not_of("\r\n")));
    return Step::kDone;
  }
  uint64_t count = 0;
  if (const resp::Read read = resp::TakeHeader(rest, resp::kArray, count);
      read != resp::Read::kWhole)
    return read == resp::Read::kPartial ? Step::kNeedsInput : RefuseMalformed();
  if (const auto step = ReadWords(rest, count)) return step;
  if (count != 0) return std::nullopt;
  Drop();
  return Step::kDone;
}

// Reads the last `count` words of the request at the start of the input.
std::optional<Protocol::Step> RespReader::ReadWords(std::string_view rest, uint64_t count) {
  const size_t input_bytes = connection_.input().size();
  words_.clear();
  for (missing_words_ = count;; --missing_words_) {
    request_bytes_ = input_bytes - rest.size();
    if (missing_words_ == 0) return std::nullopt;
    uint64_t size = 0;
    resp::Read read = resp::TakeHeader(rest, resp::kString, size);
    // The least that the whole request can take is known long before it has come.
    if (read == resp::Read::kWhole &&
        input_bytes - rest.size() + size + 2 + (missing_words_ - 1) * kMinWordBytes > max_bytes_) {
      skipped_words_ = std::exchange(missing_words_, 0);
      Drop();
      connection_.output().Append(too_large_);
      return Protocol::Step::kDone;
    }
    std::string_view word;
    if (read == resp::Read::kWhole) read = resp::TakeBytes(rest, size, word);
    if (read == resp::Read::kMalformed) return RefuseMalformed();
    if (read == resp::Read::kPartial) break;
    words_.push_back({const_cast<char*>(word.data()), word.size()});
  }
  ReleaseWords();
  return Protocol::Step::kNeedsInput;
}

Protocol::Step RespReader::Skip() {
  constexpr int kWordsPerStep = 1000;
  for (int i = 0; i < kWordsPerStep && skipped_words_ != 0; ++i) {
    std::string_view rest = connection_.input();
    uint64_t size = 0;
    if (const resp::Read read = resp::TakeHeader(rest, resp::kString, size);
        read != resp::Read::kWhole)
      return read == resp::Read::kPartial ? Protocol::Step::kNeedsInput : RefuseMalformed();
    --skipped_words_;
    connection_.Consume(connection_.input().size() - rest.size());
    if (!connection_.Transfer(nullptr, size + 2)) return Protocol::Step::kNeedsInput;
  }
  return Protocol::Step::kDone;
}

void RespReader::Drop() {
  connection_.Consume(std::exchange(request_bytes_, 0));
  ReleaseWords();
}

// Many words take more memory than their request, and no limit on buffers counts them.
void RespReader::ReleaseWords() {
  if (words_.capacity() > kKeptWords) words_ = decltype(words_)();
}

// There is no safe place to go on from.
Protocol::Step RespReader::RefuseMalformed() {
  connection_.output().Append(
      "-ERR Protocol error: a request must be an array of bulk strings\r\n");
  return Protocol::Step::kClose;
}

}  // namespace memlink::host
