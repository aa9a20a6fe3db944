// What the extension keeps for one connection.
#pragma once

#include <memory>

#include "protocol_ext/binary_call.h"
#include "protocol_ext/item_call.h"
#include "protocol_ext/list_call.h"
#include "protocol_ext/resp_call.h"

namespace memlink {

struct Session {
  Session(abi::Server& server, EngineHandle& engine, abi::Cookie cookie)
      : list(server, engine, cookie),
        item(server, engine, cookie),
        binary(server, *engine.service, cookie) {}

  bool is_deferred() const {
    return list.is_deferred() || item.is_deferred() || binary.is_deferred() ||
           (resp && resp->is_deferred());
  }

  ListCall list;
  ItemCall item;
  BinaryCall binary;
  std::unique_ptr<RespCall> resp;  // From the first request in RESP.
  TextCall* accepted = nullptr;    // The one that took the last line.
};

}  // namespace memlink
