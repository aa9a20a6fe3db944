// memcached's binary protocol. Opcodes that it does not know go to an extension or the engine.
#pragma once

#include <string_view>

#include "host/protocols/items.h"
#include "host/protocols/prefetch_window.h"
#include "include/memlink/binary_protocol.h"

namespace memlink::host {

class BinaryProtocol : public Protocol {
 public:
  // For any request but a store, whose value goes straight into its item.
  static constexpr size_t kMaxBodyBytes = (1 << 20) + 4096;

  explicit BinaryProtocol(Connection& connection) : connection_(connection), item_(connection) {}

  Step Next() override;
  std::optional<ReplyTag> TagReply(abi::ErrorForm form) const override;
  void WriteUnconfirmed(const ReplyTag& tag, std::string_view text, Buffer& out) const override;

  // For timing requests.
  bool is_inside_request() const { return storing_; }

 private:
  struct Packet {
    std::string_view extras;
    std::string_view key;
    std::string_view value;
    uint64_t cas = 0;
  };

  // A request stays in the input until it is answered or its value is asked for.
  Step ReadRequest();
  Step Dispatch();
  Step Get(bool with_key);
  Step BeginStore(abi::StoreOperation operation);
  Step FinishStore();
  Step Calculate(bool increment);
  Step Stats();
  Step PassOn();

  // Whether the request has these parts and no value.
  bool Has(size_t extras_size, bool key) const;
  void Write(uint16_t status, const Packet& packet, uint8_t datatype = 0);
  static void WriteTo(Buffer& out, const ReplyTag& tag, uint16_t status, const Packet& packet,
                      uint8_t datatype = 0);
  // These end the request. Succeed is silent for a quiet one.
  Step Finish();
  Step Succeed(const Packet& packet);
  Step Refuse(binary::Response status, std::string_view cause = {});
  Step Conclude(abi::Result result, const Packet& packet);

  static bool Respond(const void* key, uint16_t key_size, const void* extras, uint8_t extras_size,
                      const void* body, uint32_t body_size, uint8_t datatype, uint16_t status,
                      uint64_t cas, abi::Cookie cookie);
  static void AddStat(const char* name, uint16_t name_size, const char* value, uint32_t value_size,
                      abi::Cookie cookie);

  Connection& connection_;
  binary::Header header_{};
  uint8_t opcode_ = 0;  // Of the loud form.
  bool quiet_ = false;
  Packet request_;
  size_t value_size_ = 0;
  size_t unread_bytes_ = 0;  // Of the request, from its header on.
  bool storing_ = false;
  HeldItem item_;
  PrefetchWindow prefetch_;
};

}  // namespace memlink::host
