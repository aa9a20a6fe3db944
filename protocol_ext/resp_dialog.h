// Answers the RESP requests that are no list commands: those that Redis's clients send of their
// own accord, such as HELLO, and Redis's other commands, which are refused.
#pragma once

#include <string>

#include "include/memlink/service.h"
#include "protocol_ext/resp_parser.h"

namespace memlink {

// One connection's. Its methods throw std::bad_alloc.
class RespDialog {
 public:
  struct Answer {
    Buffer reply;
    const char* command = nullptr;  // Its name, if it is known.
    bool closes = false;
  };

  RespDialog(Service& service, abi::Cookie cookie) : service_(service), cookie_(cookie) {}

  Answer AnswerTo(RespWords words);

  int version() const { return version_; }
  // From MULTI until EXEC or DISCARD. Even list commands then come here, to be refused.
  bool is_in_transaction() const { return in_transaction_; }

 private:
  // Each gets the words after the name.
  void Hello(RespWords words, Buffer& out);
  void Auth(RespWords words, Buffer& out);
  void Ping(RespWords words, Buffer& out);
  void Select(RespWords words, Buffer& out);
  void Client(RespWords words, Buffer& out);
  void Info(RespWords words, Buffer& out);
  void Describe(RespWords words, Buffer& out);
  void Multi(RespWords words, Buffer& out);
  void Exec(RespWords words, Buffer& out);
  void Discard(RespWords words, Buffer& out);

  // The reply of `role`, as the lines of INFO.
  std::string RoleLines() const;

  Service& service_;
  const abi::Cookie cookie_;
  int version_ = 2;
  bool in_transaction_ = false;
};

}  // namespace memlink
