// One connection's list command, from its request line to its reply.
#pragma once

#include <atomic>
#include <span>

#include "common/command_table.h"
#include "protocol_ext/text_reply.h"

namespace memlink {

// Belongs to the connection's worker, but to the engine while a request is deferred. The host keeps
// a deferred connection open until it has been notified.
class Session final : public Request {
 public:
  Session(abi::Server& server, Service& service, abi::Cookie cookie)
      : server_(server), service_(service) {
    this->cookie = cookie;
  }

  // Takes a request line. Returns where its data must go, which is empty if none is to be read.
  // Throws std::bad_alloc.
  std::span<char> Accept(const CommandSpec& spec, std::span<const abi::Token> words);
  // Runs the request, or answers it if it was deferred and has finished.
  abi::Result Execute(abi::TextRespond respond) noexcept;

  bool is_deferred() const { return state_ == State::kDeferred; }

  ReplySink& sink() override { return reply_; }
  void OnFinished() override;

 private:
  enum class State { kIdle, kDeferred, kFinished };

  Status CheckData();
  abi::Result Answer(abi::TextRespond respond);

  abi::Server& server_;
  Service& service_;

  std::atomic<State> state_ = State::kIdle;
  const CommandSpec* spec_ = nullptr;
  bool must_close_ = false;
  Buffer line_;  // The host's copy does not last.
  Buffer data_;
  TextReply reply_;
};

// Sends a last reply, and returns what makes the host close the connection.
abi::Result RespondAndClose(abi::Server& server, abi::Cookie cookie, abi::TextRespond respond,
                            std::string_view reply);

}  // namespace memlink
