// A list command in the binary protocol.
#pragma once

#include "protocol_ext/list_packet.h"
#include "protocol_ext/packed_page.h"
#include "wire/deferred_request.h"

namespace memlink {

class BinaryCall final : public DeferredRequest {
 public:
  BinaryCall(abi::Server& server, Service& service, abi::Cookie connection)
      : DeferredRequest(server, connection), service_(service) {
    held_as = abi::ErrorForm::kOfLists;
  }

  // Runs the request, or answers it if it was deferred and has finished.
  abi::Result Execute(const void* packet, abi::BinaryRespond respond) noexcept;
  ReplySink& sink() override { return reply_; }

 private:
  Status Parse(const void* packet);
  bool Answer(abi::BinaryRespond respond);

  Service& service_;
  Buffer body_;  // The host's copy does not last.
  bool quiet_ = false;
  PackedPage reply_;
};

}  // namespace memlink
