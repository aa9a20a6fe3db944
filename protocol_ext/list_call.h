// A list command in the text protocol.
#pragma once

#include "protocol_ext/text_call.h"
#include "wire/command_table.h"
#include "wire/text_reply.h"

namespace memlink {

class ListCall final : public TextCall {
 public:
  ListCall(abi::Server& server, EngineHandle& engine, abi::Cookie connection)
      : TextCall(server, engine, connection) {
    held_as = abi::ErrorForm::kOfLists;
  }

  // Before Accept.
  void Expect(const CommandSpec& spec) { spec_ = &spec; }
  abi::Result Execute(abi::TextRespond respond) noexcept override;
  ReplySink& sink() override { return reply_; }

 private:
  Intake Parse(Words line) override;
  abi::Result Answer(abi::TextRespond respond);

  const CommandSpec* spec_ = nullptr;
  bool must_close_ = false;
  TextReply reply_;
};

}  // namespace memlink
