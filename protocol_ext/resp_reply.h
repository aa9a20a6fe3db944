// Builds the reply to a list command in RESP.
#pragma once

#include <array>
#include <string_view>
#include <vector>

#include "wire/text_reply.h"

namespace memlink {

class RespReply final : public ReplySink {
 public:
  // Before each command. It must stay as it is until Finish. Throws std::bad_alloc.
  Status Expect(const Command& command);

  void Clear() override;
  void AddRows(const ListOptions& options, std::span<const Element> rows) override;
  bool AddRun(const ListOptions& options, const ElementRun& run) override;
  void AddMergedRow(uint64_t place, const ListOptions& options, const Element& row) override;
  void AddLine(std::string_view line) override;
  size_t size() const override { return body_.size(); }

  // Each is valid until the next call to this object, and may be empty.
  using Parts = std::array<std::string_view, 3>;
  // Needs no memory, so that a write that was applied can always be answered.
  Parts Finish(const Status& status, uint64_t number, int version) noexcept;

 private:
  ReplyForm form_ = ReplyForm::kDone;
  std::vector<std::string_view> merged_keys_;
  Buffer opening_;  // Up to the page, if a cursor or a key comes before it.
  Buffer body_;
  uint64_t count_ = 0;  // Of the rows, lines or pairs in the body.
  char header_[kMaxErrorBytes + 8];
};

}  // namespace memlink
