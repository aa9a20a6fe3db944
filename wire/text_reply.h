// Builds the text reply to a list command.
#pragma once

#include <string_view>

#include "base/bytes.h"
#include "include/memlink/service.h"
#include "wire/command_table.h"
#include "wire/text_rows.h"

namespace memlink {

inline constexpr size_t kMaxErrorBytes = 760;
// Writes `word`, a space and the status's message, in printable ASCII. Returns the end.
char* PutError(char* out, std::string_view word, const Status& status);

class TextReply final : public ReplySink {
 public:
  void Clear() override;
  void AddRows(const ListOptions& options, std::span<const Element> rows) override;
  bool AddRun(const ListOptions& options, const ElementRun& run) override;
  void AddMergedRow(uint64_t place, const ListOptions& options, const Element& row) override {
    AppendMergedRow(body_, place, options, row);
  }
  void AddLine(std::string_view line) override;
  size_t size() const override { return body_.size(); }

  // The status line, then the body. Both are valid until the next call to this object.
  struct Parts {
    std::string_view head;
    std::string_view body;
  };
  // Needs no memory, so that a write that was applied can always be answered.
  Parts Finish(const Status& status, ReplyForm form, uint64_t number) noexcept;

 private:
  Buffer body_;
  char head_[kMaxErrorBytes + 8];
};

}  // namespace memlink
