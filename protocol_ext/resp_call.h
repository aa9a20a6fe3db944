// One connection's requests in RESP.
#pragma once

#include "protocol_ext/resp_dialog.h"
#include "protocol_ext/resp_parser.h"
#include "protocol_ext/resp_reply.h"
#include "wire/deferred_request.h"

namespace memlink {

class RespCall final : public DeferredRequest {
 public:
  RespCall(abi::Server& server, Service& service, abi::Cookie connection)
      : DeferredRequest(server, connection), service_(service), dialog_(service, connection) {
    held_as = abi::ErrorForm::kOfLists;
  }

  // Runs the request, or answers it if it was deferred and has finished. Throws std::bad_alloc,
  // but not once a list command has run.
  abi::Result Execute(abi::RespRequest& request, abi::TextRespond respond);
  ReplySink& sink() override { return reply_; }

 private:
  abi::Result ExecuteOnLists(const CommandSpec& spec, RespWords words, abi::TextRespond respond);

  Service& service_;
  RespDialog dialog_;
  RespParser parser_;
  RespReply reply_;
};

}  // namespace memlink
