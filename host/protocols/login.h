// All that a connection can do before it has logged in, in each protocol.
#pragma once

#include <optional>
#include <string_view>

#include "host/connections/connection.h"
#include "host/protocols/resp_reader.h"
#include "include/memlink/binary_protocol.h"

namespace memlink::host {

// Stands in for the real protocol, so that no request can get past it. It calls no module.
class Login final : public Protocol {
 public:
  Login(Connection& connection, Framing framing);

  Step Next() override;

 private:
  Step NextLine();
  Step NextPacket();
  Step NextArray();
  Step Reply(std::string_view line);
  void Reply(const binary::Header& request, binary::Response status, std::string_view text);

  Connection& connection_;
  const Framing framing_;
  RespReader arrays_;
  int requests_ = 0;
  int failures_ = 0;
};

// Counts and logs it.
void NoteFailedLogin(Counters& counters, int socket, std::string_view user);
// Before an attempt is judged. Returns whether it must wait first, and then pauses the connection.
// The caller leaves the request in the input, and returns kDeferred.
bool PausesForLogin(Connection& connection, std::string_view user);
bool PausesForSasl(Connection& connection, uint8_t opcode, std::string_view message);
// Once the engine has started. Fails if a module has a way to the data that passes no Login.
Status CheckModulesKeepLogin();

struct RespLogin {
  std::string_view user;
  std::string_view password;
};
// The login of an AUTH, or of a HELLO that has one.
std::optional<RespLogin> FindRespLogin(std::span<const abi::Token> words);
// Counts it, and returns whether it is right. If it is not, the client has been told so.
bool CheckRespLogin(Connection& connection, const RespLogin& login);

struct SaslReply {
  binary::Response status;
  std::string_view text;
};
// Nothing, if the opcode is not one of SASL's or there is no password file.
std::optional<SaslReply> AnswerSasl(Connection& connection, uint8_t opcode,
                                    std::string_view mechanism, std::string_view message);

}  // namespace memlink::host
