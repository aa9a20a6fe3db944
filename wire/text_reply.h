// Builds the text reply to a list command.
#pragma once

#include <string_view>

#include "base/bytes.h"
#include "include/memlink/service.h"
#include "wire/command_table.h"

namespace memlink {

class TextReply final : public ReplySink {
 public:
  void Clear() override;
  void AddRows(const ListOptions& options, std::span<const Element> rows) override;
  bool AddRun(const ListOptions& options, const ElementRun& run) override;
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
  char head_[768];
};

}  // namespace memlink
