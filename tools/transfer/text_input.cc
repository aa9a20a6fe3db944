// Reads a file or standard input of any size and encoding as UTF-8, a window at a time.
#include "tools/transfer/text_input.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/stat.h>

#include <algorithm>
#include <cerrno>

#include "base/text.h"
#include "base/utf8.h"
#include "tools/transfer/console.h"

namespace memlink::transfer {
namespace {

using namespace std::string_view_literals;

constexpr size_t kReadBytes = 64 << 10;

struct Signature {
  std::string_view start;
  const char* meaning;
};

constexpr Signature kByteOrderMarks[] = {
    {"\xef\xbb\xbf", "UTF-8"}, {"\xff\xfe\0\0"sv, "UTF-32LE"}, {"\0\0\xfe\xff"sv, "UTF-32BE"},
    {"\xff\xfe", "UTF-16LE"},  {"\xfe\xff", "UTF-16BE"},       {"\x84\x31\x95\x33", "GB18030"},
};

constexpr const char* kLoadRdbIntoRedis =
    "an RDB file of Redis; load it with redis-server --bind 127.0.0.1 --port 6390 --save '' --dir "
    "FOLDER --dbfilename FILE, and then run memlink import redis://127.0.0.1:6390";

constexpr Signature kOtherFiles[] = {
    {"PK\3\4", "a workbook or a zip archive; save the sheet as CSV"},
    {"\xd0\xcf\x11\xe0", "a workbook; save the sheet as CSV"},
    {"\x1f\x8b", "compressed; pipe it through zcat"},
    {"\x28\xb5\x2f\xfd", "compressed; pipe it through zstdcat"},
    {"\xfd\x37zXZ", "compressed; pipe it through xzcat"},
    {"SQLite format 3\0"sv, "a database; pipe in a query's result from sqlite3 -csv -header"},
    {"REDIS00", kLoadRdbIntoRedis},
    {"VALKEY0", kLoadRdbIntoRedis},
    {"*2\r\n$6\r\nSELECT\r\n",
     "an append-only file of Redis; start redis-server on a copy of its folder with --appendonly "
     "yes, and then run memlink import redis://HOST:PORT"},
};

// Without a mark, UTF-16 shows by the zero halves of the first two characters.
const char* UnmarkedEncoding(std::string_view start) {
  if (start.size() < 4) return "UTF-8";
  if (start[0] != 0 && start[1] == 0 && start[2] != 0 && start[3] == 0) return "UTF-16LE";
  if (start[0] == 0 && start[1] != 0 && start[2] == 0 && start[3] != 0) return "UTF-16BE";
  return "UTF-8";
}

}  // namespace

TextInput::~TextInput() {
  if (converter_ != nullptr) iconv_close(converter_);
}

Status TextInput::Open(const std::string& path, const std::string& encoding) {
  name_ = path == "-" ? "standard input" : Escape(path);
  file_ = UniqueFd(path == "-" ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0)
                               : open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!file_.valid())
    return BadArgument(fmt::format("cannot read {}: {}", name_, ErrorText(errno)));
  struct stat facts = {};
  if (fstat(file_.get(), &facts) == 0 && S_ISREG(facts.st_mode)) size_ = facts.st_size;
  while (!drained_ && raw_.size() < kReadBytes) MEMLINK_TRY(Read());
  for (const Signature& other : kOtherFiles) {
    if (raw_.starts_with(other.start)) {
      return BadArgument(fmt::format("{} is {}", name_, other.meaning));
    }
  }
  MEMLINK_TRY(ChooseEncoding(encoding));
  Decode();
  const size_t first_break = text_.find_first_of("\r\n");
  if (first_break != std::string::npos && text_[first_break] == '\r') {
    const size_t next = text_.find_first_not_of('\r', first_break);
    if (next == std::string::npos || text_[next] != '\n') line_end_ = '\r';
  }
  return {};
}

Status TextInput::ChooseEncoding(const std::string& named) {
  encoding_ = named.empty() ? UnmarkedEncoding(raw_) : named;
  for (const Signature& mark : kByteOrderMarks) {
    if (!raw_.starts_with(mark.start)) continue;
    raw_.erase(0, mark.start.size());
    encoding_ = mark.meaning;
    break;
  }
  is_binary_ = IsWord(encoding_, "binary");
  if (is_binary_ || IsWord(encoding_, "utf-8") || IsWord(encoding_, "utf8")) return {};
  // After a slash, iconv takes words that make it drop or replace characters.
  if (encoding_.find('/') == std::string::npos) {
    iconv_t converter = iconv_open("UTF-8", encoding_.c_str());
    if (reinterpret_cast<intptr_t>(converter) != -1) converter_ = converter;
  }
  if (converter_ != nullptr) return {};
  return BadArgument(
      fmt::format("--encoding is {}, which is not among those of iconv -l", Quote(encoding_)));
}

Status TextInput::Read() {
  char chunk[kReadBytes];
  ssize_t size = 0;
  do {
    size = read(file_.get(), chunk, sizeof chunk);
  } while (size < 0 && errno == EINTR);
  if (size < 0) return BadArgument(fmt::format("cannot read {}: {}", name_, ErrorText(errno)));
  raw_.append(chunk, size);
  bytes_read_ += size;
  drained_ = size == 0;
  return {};
}

void TextInput::Decode() {
  size_t used = 0;
  bool invalid = false;
  if (converter_ == nullptr) {
    used = is_binary_ ? raw_.size() : ValidUtf8Bytes(raw_);
    text_.append(raw_, 0, used);
    invalid = raw_.size() - used >= 4;  // Fewer may be the start of a character.
  } else {
    char* in = raw_.data();
    size_t in_left = raw_.size();
    // Some converters hold a character back until they are told of the end.
    const auto convert = [&](char** source) {
      char chunk[kReadBytes];
      char* out = chunk;
      size_t out_left = sizeof chunk;
      const size_t result = iconv(converter_, source, &in_left, &out, &out_left);
      const int error = result == static_cast<size_t>(-1) ? errno : 0;
      text_.append(chunk, out);
      return error;
    };
    int error = E2BIG;
    while (error == E2BIG) error = convert(&in);
    invalid = error == EILSEQ;
    used = raw_.size() - in_left;
    if (drained_ && error == 0) convert(nullptr);
  }
  raw_.erase(0, used);
  if (invalid || (drained_ && !raw_.empty())) {
    fault_ = fmt::format(
        "the bytes {} are not {}; name the file's encoding, as in --encoding GBK or "
        "--encoding windows-1252",
        Quote(std::string_view(raw_).substr(0, 4)), Escape(encoding_));
  }
}

Status TextInput::Fill() {
  if (text().size() > kMaxRecordBytes) {
    return Refuse(line_, "the row is over 4 MiB; is a line end or a closing quote missing?");
  }
  text_.erase(0, consumed_);
  consumed_ = 0;
  // Doubling keeps the work linear for a reader that starts a long row over after each call.
  const size_t before = text_.size();
  const size_t wanted = std::min(2 * before, kMaxRecordBytes);
  while (text_.size() <= wanted && !drained_ && fault_.empty()) {
    MEMLINK_TRY(Read());
    Decode();
  }
  if (text_.size() != before || fault_.empty()) return {};
  return Refuse(line_ + std::count(text_.begin(), text_.end(), line_end_), fault_);
}

void TextInput::Consume(size_t bytes) {
  const std::string_view gone = text().substr(0, bytes);
  line_ += std::count(gone.begin(), gone.end(), line_end_);
  consumed_ += gone.size();
}

std::string TextInput::At(uint64_t line, std::string_view cause) const {
  return fmt::format("{} line {}: {}", name_, line, cause);
}

std::string TextInput::DescribeProgress(uint64_t checked) const {
  std::string text = "checked " + Counted(checked, "element");
  if (size_ != 0) text += fmt::format(" ({}%)", std::min(bytes_read_, size_) * 100 / size_);
  return text;
}

}  // namespace memlink::transfer
