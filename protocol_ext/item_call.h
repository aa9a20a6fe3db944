// The text commands on items that the upstream host lacks: touch, gat, the meta commands,
// lru_crawler metadump and mgdump, and cache_memlimit.
#pragma once

#include <bitset>

#include "base/function_ref.h"
#include "protocol_ext/meta_request.h"
#include "protocol_ext/text_call.h"
#include "wire/text_reply.h"

namespace memlink {

// A long reply is made in parts, between which the host can send, and serve others.
class ItemCall final : public TextCall, private ItemService::Visitor {
 public:
  using TextCall::TextCall;

  static bool Knows(std::string_view name);
  abi::Result Execute(abi::TextRespond respond) noexcept override;
  ReplySink& sink() override { return list_reply_; }

 private:
  enum class Job { kNone, kTouch, kGat, kMeta, kMetaOnList, kKeyDump, kMemlimit };
  using Wait = bool (Service::*)(Request&) noexcept;

  // A line that needs no job has its reply after this.
  Intake Parse(Words words) override;
  Intake ParseMeta(Words words);
  void ParseTouch(Words words);
  void ParseKeyDump(Words words);
  void ParseMemlimit(Words words);

  // These make the next part of the reply, and return what it has to wait for, if anything.
  Wait Advance();
  Wait Touch();
  Wait Gat();
  Wait Meta();
  Wait KeyDump();
  // After the wait.
  void Conclude();
  void ConcludeList();

  // `reply` gets the outcome, unless the command is refused or has to wait for a load. Returns
  // whether it ran.
  bool Run(const ItemCommand& item_command, FunctionRef<void(const ItemOutcome&)> reply);
  Wait WaitOfPart() const;
  std::optional<abi::ErrorForm> HeldForm() const;
  void Visit(const ItemFacts& item) override;
  void AddLine(std::string_view line);
  // In place of this part and all further ones.
  void Fail(const Status& failure);

  Job job_ = Job::kNone;
  bool has_more_ = false;
  bool needs_confirmation_ = false;
  bool has_loaded_ = false;  // This part waits for the cold item that the next one starts with.
  bool must_close_ = false;
  bool has_data_ = false;
  Buffer out_;
  size_t sent_bytes_ = 0;
  TextReply list_reply_;

  MetaRequest meta_;
  Words keys_;
  int64_t exptime_ = 0;
  bool with_cas_ = false;
  bool is_mgdump_ = false;
  uint64_t cursor_ = 0;
  std::bitset<256> classes_;
  std::string limit_;
};

}  // namespace memlink
