// Redis's wire protocol. The host finds the requests and checks logins, and an extension does the
// rest.
#pragma once

#include "host/protocols/prefetch_window.h"
#include "host/protocols/resp_reader.h"

namespace memlink::host {

class RespProtocol : public Protocol {
 public:
  explicit RespProtocol(Connection& connection);

  Step Next() override;
  void WriteUnconfirmed(const ReplyTag& tag, std::string_view text, Buffer& out) const override;

  // For timing requests. The last two describe the request that Next has just ended, and are empty
  // if that is not known.
  static bool is_inside_request() { return false; }
  std::string_view command() const { return command_; }
  std::string_view key() const { return key_; }

 private:
  Step RunExtension();

  Connection& connection_;
  RespReader reader_;
  PrefetchWindow prefetch_;
  std::string_view command_;
  std::string_view key_;
};

}  // namespace memlink::host
