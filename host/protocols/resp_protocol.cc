// Redis's wire protocol.
#include "host/protocols/resp_protocol.h"

#include <fmt/format.h>

#include "base/text.h"
#include "host/protocols/login.h"
#include "wire/errors.h"

namespace memlink::host {

RespProtocol::RespProtocol(Connection& connection)
    : connection_(connection),
      reader_(connection, 2 << 20, "-TOO_LARGE the request is over 2 MiB\r\n") {}

Protocol::Step RespProtocol::Next() {
  command_ = key_ = {};
  if (const std::optional<Step> step = reader_.Read()) {
    prefetch_.Reset();
    return *step;
  }
  if (reader_.is_followed()) prefetch_.Show(connection_);
  const std::optional<RespLogin> login = FindRespLogin(reader_.words());
  if (login && PausesForLogin(connection_, login->user)) return Step::kDeferred;
  const Step step = !login || CheckRespLogin(connection_, *login) ? RunExtension() : Step::kDone;
  if (step != Step::kDeferred) reader_.Drop();
  return step;
}

void RespProtocol::WriteUnconfirmed(const ReplyTag& /*tag*/, std::string_view text,
                                    Buffer& out) const {
  out.Append(fmt::format("-{} {}\r\n", ErrorOf(Code::kUnconfirmed).word, text));
}

Protocol::Step RespProtocol::RunExtension() {
  const abi::RespExtension* extension = TheHost().resp_extension;
  if (extension == nullptr) {
    connection_.output().Append(
        "-ERR Redis's protocol needs memlink_protocol.so; load it with -X\r\n");
    return Step::kClose;
  }
  const std::span<const abi::Token> words = reader_.words();
  abi::RespRequest request = {words.data(), words.size()};
  const abi::Result result = extension->execute(&connection_, &request, Connection::Respond);
  if (result == abi::Result::kWouldBlock) return Step::kDeferred;
  if (request.command != nullptr) command_ = request.command;
  if (request.has_key && words.size() > 1) key_ = {words[1].value, words[1].length};
  if (IsLogged(abi::LogLevel::kDebug))
    Say(abi::LogLevel::kDebug,
        fmt::format("<{} {} {}", connection_.fd(), Quote(command_), Quote(key_)));
  return result == abi::Result::kSuccess ? Step::kDone : Step::kClose;
}

}  // namespace memlink::host
