// What the extension's text commands share.
#include "protocol_ext/text_call.h"

#include <sys/socket.h>

namespace memlink {

TextCall::Intake TextCall::Accept(std::span<const abi::Token> tokens) {
  // A deferred request without data comes again from its start, and must not be applied twice.
  if (!is_idle()) return {};
  // Both hosts cut the tokens out of one line.
  const char* const start = tokens.front().value;
  line_.Clear(kKeptBufferBytes);
  line_.Append({start, tokens.back().value + tokens.back().length});
  if (words_.size() < tokens.size()) words_.resize(tokens.size());
  for (size_t i = 0; i < tokens.size(); ++i)
    words_[i] = {line_.data() + (tokens[i].value - start), tokens[i].length};
  return Parse({words_.data(), tokens.size()});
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
