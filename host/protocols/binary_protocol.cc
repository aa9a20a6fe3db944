// memcached's binary protocol.
#include "host/protocols/binary_protocol.h"

#include <endian.h>
#include <fmt/format.h>

#include "host/process/host.h"
#include "host/protocols/login.h"
#include "wire/errors.h"

namespace memlink::host {
namespace {

using namespace binary;  // NOLINT(google-build-using-namespace): opcodes and statuses.
using abi::Result;
using abi::StoreOperation;
using Step = Protocol::Step;

uint8_t LoudFormOf(uint8_t opcode) {
  if (opcode >= kSetQuiet && opcode <= kFlushQuiet) return opcode - (kSetQuiet - kSet);
  if (opcode == kAppendQuiet || opcode == kPrependQuiet) return opcode - (kAppendQuiet - kAppend);
  return opcode == kGetQuiet ? uint8_t{kGet} : opcode == kGetKeyQuiet ? uint8_t{kGetKey} : opcode;
}

std::optional<StoreOperation> StoreOperationOf(uint8_t opcode) {
  switch (opcode) {
    case kSet:
      return StoreOperation::kSet;
    case kAdd:
      return StoreOperation::kAdd;
    case kReplace:
      return StoreOperation::kReplace;
    case kAppend:
      return StoreOperation::kAppend;
    case kPrepend:
      return StoreOperation::kPrepend;
    default:
      return std::nullopt;
  }
}

struct Failure {
  Result result;
  Response status;
  std::string_view text;
};

constexpr Failure kFailures[] = {
    {Result::kFailed, kInternal, "Internal error"},
    {Result::kNoKey, kNotFound, "Not found"},
    {Result::kKeyExists, kExists, "Data exists for key."},
    {Result::kTooBig, kTooLarge, "Too large."},
    {Result::kInvalid, kInvalid, "Invalid arguments"},
    {Result::kNotStored, kNotStored, "Not stored."},
    {Result::kFailed, kNotANumber, "Non-numeric server-side value for incr or decr"},
    {Result::kNotMyVbucket, kNotMyVbucket, "Not my vbucket"},
    {Result::kAccess, kDenied, "Access denied"},
    {Result::kFailed, kUnknownCommand, "Unknown command"},
    {Result::kNoMemory, kNoMemory, "Out of memory"},
    {Result::kUnsupported, kUnsupported, "Not supported"},
    {Result::kTemporaryFailure, kTemporaryFailure, "Temporary failure"},
};

template <typename Key>
const Failure& FindFailure(Key Failure::*member, Key key) {
  for (const Failure& failure : kFailures) {
    if (failure.*member == key) return failure;
  }
  return kFailures[0];
}

uint32_t Load32(std::string_view bytes, size_t offset) {
  return be32toh(LoadAs<uint32_t>(bytes.data() + offset));
}
uint64_t Load64(std::string_view bytes, size_t offset) {
  return be64toh(LoadAs<uint64_t>(bytes.data() + offset));
}

std::string_view View(const void* bytes, size_t size) {
  return {static_cast<const char*>(bytes), size};
}

}  // namespace

Step BinaryProtocol::Next() {
  const Step step = storing_ ? FinishStore() : ReadRequest();
  if (step == Step::kNeedsInput) prefetch_.Reset();
  return step;
}

std::optional<ReplyTag> BinaryProtocol::TagReply(abi::ErrorForm form) const {
  return ReplyTag{form, header_.opcode, header_.opaque};
}

void BinaryProtocol::WriteUnconfirmed(const ReplyTag& tag, std::string_view text,
                                      Buffer& out) const {
  constexpr ErrorSpec kError = ErrorOf(Code::kUnconfirmed);
  WriteTo(
      out, tag,
      tag.form == abi::ErrorForm::kOfItems ? uint16_t{kTemporaryFailure} : kError.binary_status(),
      {{}, {}, fmt::format("{} {} {}", kError.status, kError.word, text)});
}

Step BinaryProtocol::ReadRequest() {
  const std::string_view input = connection_.input();
  if (!input.empty() && static_cast<uint8_t>(input[0]) != kRequestMagic) return Step::kClose;
  if (input.size() < sizeof(Header)) return Step::kNeedsInput;
  header_ = LoadAs<Header>(input.data());
  opcode_ = LoudFormOf(header_.opcode);
  quiet_ = opcode_ != header_.opcode;
  const size_t key_size = be16toh(header_.key_size);
  const size_t body_size = be32toh(header_.body_size);
  unread_bytes_ = sizeof(Header) + body_size;
  if (header_.extras_size + key_size > body_size) {
    // The sizes contradict each other, so there is no telling where the next request starts.
    Refuse(kUnknownCommand);
    return Step::kClose;
  }
  value_size_ = body_size - header_.extras_size - key_size;
  const std::optional<StoreOperation> operation = StoreOperationOf(opcode_);
  if (key_size > kMaxKeyBytes) return Refuse(kInvalid);
  if (!operation && body_size > kMaxBodyBytes) return Refuse(kTooLarge);
  if (input.size() < unread_bytes_ - (operation ? value_size_ : 0)) return Step::kNeedsInput;
  if (input.size() > unread_bytes_) prefetch_.Show(connection_);
  request_ = {.extras = input.substr(sizeof(Header), header_.extras_size),
              .key = input.substr(sizeof(Header) + header_.extras_size, key_size),
              .value = {},
              .cas = be64toh(header_.cas)};
  return operation ? BeginStore(*operation) : Dispatch();
}

Step BinaryProtocol::Dispatch() {
  switch (opcode_) {
    case kGet:
    case kGetKey:
      return Has(0, true) ? Get(opcode_ == kGetKey) : Refuse(kInvalid);
    case kDelete:
      return Has(0, true) ? Conclude(RemoveItem(connection_, request_.key, request_.cas), {})
                          : Refuse(kInvalid);
    case kIncrement:
    case kDecrement:
      return Has(20, true) ? Calculate(opcode_ == kIncrement) : Refuse(kInvalid);
    case kTouch:
    case kGat:
    case kGatQuiet:
    case kGatKey:
    case kGatKeyQuiet:
      return Has(4, true) ? PassOn() : Refuse(kInvalid);
    case kFlush:
      if (!Has(0, false) && !Has(4, false)) return Refuse(kInvalid);
      if (!TheHost().options.flush_enabled) return Refuse(kDenied);
      return Conclude(
          FlushItems(connection_, request_.extras.empty() ? 0 : Load32(request_.extras, 0)), {});
    case kNoop:
      return Has(0, false) ? Succeed({}) : Refuse(kInvalid);
    case kVersion:
      return Has(0, false) ? Succeed({{}, {}, kProtocolLevel}) : Refuse(kInvalid);
    case kVerbosity:
      if (!Has(4, false)) return Refuse(kInvalid);
      if (const Result result = CheckAdmin(connection_); result != Result::kSuccess)
        return Conclude(result, {});
      SetVerbosity(Load32(request_.extras, 0));
      return Succeed({});
    case kStat:
      return Has(0, !request_.key.empty()) ? Stats() : Refuse(kInvalid);
    case kQuit:
      if (!Has(0, false)) return Refuse(kInvalid);
      Succeed({});
      return Step::kClose;
    default:
      const std::string_view message =
          connection_.input().substr(unread_bytes_ - value_size_, value_size_);
      if (PausesForSasl(connection_, opcode_, message)) return Step::kDeferred;
      const std::optional<SaslReply> reply =
          AnswerSasl(connection_, opcode_, request_.key, message);
      if (!reply) return PassOn();
      Write(reply->status, {{}, {}, reply->text});
      // Or a client that has changed its user would go on as the old one.
      return reply->status == kSuccess ? Finish() : Step::kClose;
  }
}

Step BinaryProtocol::Get(bool with_key) {
  const Result result = item_.Get(request_.key);
  const std::string_view key = with_key ? request_.key : std::string_view();
  if (result == Result::kSuccess) {
    const uint32_t flags = htobe32(item_.flags());
    Write(kSuccess, {View(&flags, sizeof flags), key, item_.value(), item_.cas()});
    item_.Release();
  } else if (result != Result::kNoKey || (!quiet_ && !with_key)) {
    return Conclude(result, {});
  } else if (!quiet_) {
    Write(kNotFound, {{}, key, {}});
  }
  return Finish();
}

Step BinaryProtocol::BeginStore(StoreOperation operation) {
  const bool joins = operation == StoreOperation::kAppend || operation == StoreOperation::kPrepend;
  if (request_.key.empty() || request_.extras.size() != (joins ? 0 : 8)) return Refuse(kInvalid);
  if (connection_.MustGather(unread_bytes_)) return Step::kNeedsInput;
  if (!joins && request_.cas != 0) operation = StoreOperation::kCas;
  const Result result =
      item_.Allocate(request_.key, value_size_, joins ? 0 : Load32(request_.extras, 0),
                     joins ? 0 : Load32(request_.extras, 4), operation, request_.cas);
  if (result != Result::kSuccess) return Conclude(result, {});
  connection_.Consume(std::exchange(unread_bytes_, 0) - value_size_);
  storing_ = true;
  return connection_.Transfer(item_.value_bytes(), value_size_) ? FinishStore() : Step::kNeedsInput;
}

Step BinaryProtocol::FinishStore() {
  Packet reply;
  Result result = item_.Store(reply.cas);
  if (result == Result::kNotStored && item_.operation() == StoreOperation::kAdd)
    result = Result::kKeyExists;
  if (result == Result::kNotStored && item_.operation() == StoreOperation::kReplace)
    result = Result::kNoKey;
  return Conclude(result, reply);
}

Step BinaryProtocol::Calculate(bool increment) {
  const uint32_t exptime = Load32(request_.extras, 16);
  // This lifetime asks that a missing item be left missing.
  const auto initial =
      exptime == UINT32_MAX ? std::nullopt : std::optional(Load64(request_.extras, 8));
  uint64_t cas = request_.cas;
  uint64_t number = 0;
  const Result result =
      host::Calculate(connection_, request_.key,
                      {increment, Load64(request_.extras, 0), initial, exptime}, cas, number);
  number = htobe64(number);
  return result == Result::kInvalid ? Refuse(kNotANumber)
                                    : Conclude(result, {{}, {}, View(&number, sizeof number), cas});
}

Step BinaryProtocol::Stats() {
  if (request_.key == "reset") {
    if (const Result result = CheckAdmin(connection_); result != Result::kSuccess)
      return Conclude(result, {});
    ResetStats(&connection_);
    return Succeed({});
  }
  const size_t size_before = connection_.output().size();
  const Result result = ShowStats(request_.key, &connection_, AddStat);
  if (result != Result::kSuccess) connection_.output().Truncate(size_before);
  return Conclude(result, {});
}

Step BinaryProtocol::PassOn() {
  abi::Engine* engine = TheHost().engine;
  const Host::BinaryRoute& route = TheHost().binary_routes[header_.opcode];
  if (route.handler == nullptr && engine->unknown_command == nullptr)
    return Refuse(kUnknownCommand);
  // Modules read the request as a struct, so it has to be aligned.
  Buffer request;
  request.Append(connection_.input().substr(0, unread_bytes_));
  const size_t size_before = connection_.output().size();
  const Result result =
      route.handler != nullptr
          ? route.handler(route.extension, engine, &connection_, request.data(), Respond)
          : engine->unknown_command(engine, &connection_, request.data(), Respond);
  if (result == Result::kSuccess) return Finish();
  connection_.output().Truncate(size_before);
  return Conclude(result, {});
}

bool BinaryProtocol::Has(size_t extras_size, bool key) const {
  return request_.extras.size() == extras_size && request_.key.empty() != key && value_size_ == 0;
}

void BinaryProtocol::Write(uint16_t status, const Packet& packet, uint8_t datatype) {
  WriteTo(connection_.output(), {{}, header_.opcode, header_.opaque}, status, packet, datatype);
}

void BinaryProtocol::WriteTo(Buffer& out, const ReplyTag& tag, uint16_t status,
                             const Packet& packet, uint8_t datatype) {
  const size_t body_size = packet.extras.size() + packet.key.size() + packet.value.size();
  out.Room(sizeof(Header) + body_size);
  out.AppendFixed(Header{.magic = kResponseMagic,
                         .opcode = tag.opcode,
                         .key_size = htobe16(packet.key.size()),
                         .extras_size = static_cast<uint8_t>(packet.extras.size()),
                         .datatype = datatype,
                         .vbucket_or_status = htobe16(status),
                         .body_size = htobe32(body_size),
                         .opaque = tag.opaque,
                         .cas = htobe64(packet.cas)});
  for (const std::string_view part : {packet.extras, packet.key, packet.value}) out.Append(part);
}

Step BinaryProtocol::Finish() {
  storing_ = false;
  connection_.Transfer(nullptr, std::exchange(unread_bytes_, 0));
  return Step::kDone;
}

Step BinaryProtocol::Succeed(const Packet& packet) {
  if (!quiet_) Write(kSuccess, packet);
  return Finish();
}

Step BinaryProtocol::Refuse(Response status, std::string_view cause) {
  Write(status, {{}, {}, cause.empty() ? FindFailure(&Failure::status, status).text : cause});
  Finish();
  // As in memcached, a client that cannot form a packet is not trusted with another.
  return status == kInvalid ? Step::kClose : Step::kDone;
}

Step BinaryProtocol::Conclude(Result result, const Packet& packet) {
  if (result == Result::kSuccess) return Succeed(packet);
  if (result == Result::kWouldBlock) return Step::kDeferred;
  return result == Result::kDisconnect
             ? Step::kClose
             : Refuse(FindFailure(&Failure::result, result).status, CauseOf(connection_, result));
}

bool BinaryProtocol::Respond(const void* key, uint16_t key_size, const void* extras,
                             uint8_t extras_size, const void* body, uint32_t body_size,
                             uint8_t datatype, uint16_t status, uint64_t cas, abi::Cookie cookie) {
  Connection& connection = Connection::Of(cookie);
  return connection.TryWrite([&](Buffer& /*out*/) {
    static_cast<BinaryProtocol&>(connection.protocol())
        .Write(status, {View(extras, extras_size), View(key, key_size), View(body, body_size), cas},
               datatype);
  });
}

void BinaryProtocol::AddStat(const char* name, uint16_t name_size, const char* value,
                             uint32_t value_size, abi::Cookie cookie) {
  if (name_size != 0)
    Respond(name, name_size, nullptr, 0, value, value_size, 0, kSuccess, 0, cookie);
}

}  // namespace memlink::host
