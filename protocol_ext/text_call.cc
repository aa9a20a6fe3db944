// What the extension's text commands share.
#include "protocol_ext/text_call.h"

#include <sys/socket.h>

namespace memlink {

TextCall::Intake TextCall::Accept(std::span<const abi::Token> tokens) {
  // A deferred request without data comes again from its start, and must not be applied twice.
  if (!is_idle()) return {};
  size_t line_bytes = 0;
  for (const abi::Token& token : tokens) line_bytes += token.length;
  line_.Clear(kKeptBufferBytes);
  char* out = line_.Room(line_bytes);
  words_.clear();
  for (const abi::Token& token : tokens) {
    words_.emplace_back(out, std::string_view(token.value, token.length).copy(out, token.length));
    out += token.length;
  }
  return Parse(words_);
}

TextCall::Intake TextCall::ExpectData(size_t bytes) {
  char* data = data_.Room(bytes + 2);
  data_.Advance(bytes + 2);
  return {data, data_.size()};
}

bool TextCall::TakeData(std::string_view& value) const {
  value = data_.view().substr(0, data_.size() - 2);
  return data_.view().ends_with("\r\n");
}

abi::Result RespondAndClose(abi::Server& server, abi::Cookie cookie, abi::TextRespond respond,
                            std::string_view reply) {
  if (abi::IsMemlinkd(server)) {
    respond(cookie, static_cast<int>(reply.size()), reply.data());
  } else {
    // The upstream host would drop the reply. It has sent all earlier ones, so the order holds.
    send(server.cookie->get_socket_fd(cookie), reply.data(), reply.size(),
         MSG_NOSIGNAL | MSG_DONTWAIT);
  }
  return abi::Result::kDisconnect;
}

}  // namespace memlink
