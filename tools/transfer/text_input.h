// Reads a file or standard input of any size and encoding as UTF-8, a window at a time.
#pragma once

#include <iconv.h>

#include <cstdint>
#include <string>
#include <string_view>

#include "base/unique_fd.h"
#include "tools/transfer/import_source.h"

namespace memlink::transfer {

// For one thread.
class TextInput final : public ImportSource {
 public:
  // The most that a reader may leave unconsumed and still ask for more.
  static constexpr size_t kMaxRecordBytes = 4 << 20;

  TextInput() = default;
  TextInput(const TextInput&) = delete;
  TextInput& operator=(const TextInput&) = delete;
  ~TextInput();

  // `path` is - for standard input. A byte-order mark overrules `encoding`, which is a name that
  // iconv knows, `binary` for bytes as they are, or empty for UTF-8. Afterwards text() holds the
  // first 64 KiB, or as much as is readable.
  Status Open(const std::string& path, const std::string& encoding);

  // What is decoded and not yet consumed. Fill ends the life of views into it.
  std::string_view text() const { return std::string_view(text_).substr(consumed_); }
  // Whether text() reaches the end of the input.
  bool ended() const { return drained_ && raw_.empty() && fault_.empty(); }
  // Adds to text(), or makes ended() true, or says why neither is possible.
  Status Fill();
  void Consume(size_t bytes);

  // A line feed, or a carriage return in a file that ends its lines with that alone.
  char line_end() const { return line_end_; }
  // The line at which text() starts.
  uint64_t line() const { return line_; }
  // The file's name, safe to show.
  const std::string& name() const { return name_; }

  bool has_lines() const override { return true; }
  std::string At(uint64_t line, std::string_view cause) const override;
  std::string DescribeProgress(uint64_t checked) const override;

 private:
  Status Read();
  Status ChooseEncoding(const std::string& named);
  void Decode();

  std::string name_;
  UniqueFd file_;
  uint64_t size_ = 0;
  uint64_t bytes_read_ = 0;
  bool drained_ = false;
  std::string encoding_;
  bool is_binary_ = false;
  iconv_t converter_ = nullptr;  // None for UTF-8 and binary.
  std::string raw_;
  std::string text_;
  size_t consumed_ = 0;
  std::string fault_;  // What is wrong with the bytes that follow text().
  char line_end_ = '\n';
  uint64_t line_ = 1;
};

}  // namespace memlink::transfer
