// Builds the body of a binary reply to a list command: a page as columns, or lines of text.
#pragma once

#include "base/bytes.h"
#include "include/memlink/service.h"
#include "wire/text_rows.h"

namespace memlink {

class PackedPage final : public ReplySink {
 public:
  void Clear() override;
  void AddRows(const ListOptions& options, std::span<const Element> rows) override;
  bool AddRun(const ListOptions& options, const ElementRun& run) override;
  void AddMergedRow(uint64_t place, const ListOptions& options, const Element& row) override {
    AppendMergedRow(body_, place, options, row);
  }
  void AddLine(std::string_view line) override;
  void AddKey(std::string_view key) override { key_.Append(key); }
  size_t size() const override { return body_.size() + masks_.size() + sizes_.size(); }

  struct Parts {
    std::string_view extras;
    std::string_view key;
    std::string_view body;
  };
  // All are valid until the next call. It needs no memory, so a `pop` can always be answered.
  Parts Finish(bool is_page) noexcept;

 private:
  // put_value(out, row) returns the value's size. All of those take at most `value_bytes`.
  template <typename Row, typename PutValue>
  void Add(const ListOptions& options, std::span<const Row> rows, size_t value_bytes,
           PutValue put_value);

  ListOptions options_;
  uint32_t rows_ = 0;
  int mask_bytes_ = 1;
  Buffer body_;  // The values, with room for the other columns.
  Buffer masks_;
  Buffer sizes_;
  Buffer key_;
  char extras_[8 + kMaxFields] = {};
};

}  // namespace memlink
