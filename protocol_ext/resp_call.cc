// One connection's requests in RESP.
#include "protocol_ext/resp_call.h"

#include "base/guarded.h"

namespace memlink {

abi::Result RespCall::Execute(abi::RespRequest& request, abi::TextRespond respond) {
  const RespWords words(request.words, request.count);
  if (const CommandSpec* spec = FindRespCommand(ViewOf(words[0]));
      spec != nullptr && !dialog_.is_in_transaction()) {
    request.command = spec->name.data();
    request.has_key = spec->args[0] == Arg::kKey || spec->args[0] == Arg::kOptionalKey;
    return ExecuteOnLists(*spec, words.subspan(1), respond);
  }
  const RespDialog::Answer answer = dialog_.AnswerTo(words);
  request.command = answer.command;
  const abi::Result result =
      respond(cookie, static_cast<int>(answer.reply.size()), answer.reply.view().data());
  return answer.closes ? abi::Result::kDisconnect : result;
}

abi::Result RespCall::ExecuteOnLists(const CommandSpec& spec, RespWords words,
                                     abi::TextRespond respond) {
  if (is_deferred()) return abi::Result::kWouldBlock;
  if (is_idle()) {
    status = Guarded([&] {
      MEMLINK_TRY(parser_.Parse(spec, words, command));
      return reply_.Expect(command);
    });
    if (status.ok() && !Submit(service_, &Service::Execute)) return abi::Result::kWouldBlock;
  }
  MakeIdle();
  abi::Result result = abi::Result::kSuccess;
  for (const std::string_view part : reply_.Finish(status, number, dialog_.version())) {
    if (!part.empty() && result == abi::Result::kSuccess)
      result = respond(cookie, static_cast<int>(part.size()), part.data());
  }
  reply_.Clear();
  parser_.Release();
  return result;
}

}  // namespace memlink
