// memlink_protocol.so's entry point, and the C functions behind the extension interfaces.
#include <atomic>
#include <cstring>

#include "base/guarded.h"
#include "base/text.h"
#include "protocol_ext/pipeline_prefetch.h"
#include "protocol_ext/session.h"

namespace memlink {
namespace {

using abi::Cookie;
using abi::Result;

constexpr std::string_view kNeedsEngine =
    "SERVER_ERROR 500 INTERNAL this command needs memlink_engine.so, of the same build as "
    "memlink_protocol.so; load it with -E\r\n";

abi::GetServer ask_for_server = nullptr;
abi::Server* server = nullptr;

// The engine is loaded after the extension, so it is looked up at the first command.
std::atomic<EngineHandle*> known_engine = nullptr;

EngineHandle* FindEngine() {
  if (EngineHandle* known = known_engine.load(std::memory_order_acquire)) return known;
  // The upstream host fills in `engine` only when it is asked again.
  abi::Engine* engine = ask_for_server()->engine;
  if (engine == nullptr ||
      std::strcmp(engine->get_info(engine)->description, BuildDescription()) != 0) {
    return nullptr;
  }
  known_engine.store(reinterpret_cast<EngineHandle*>(engine), std::memory_order_release);
  return known_engine;
}

// Under another engine the cookie's slot is that engine's, and there are no sessions.
Session* SessionOf(Cookie cookie) {
  if (known_engine.load(std::memory_order_relaxed) == nullptr) return nullptr;
  return static_cast<Session*>(server->cookie->get_engine_specific(cookie));
}

void DropSession(Cookie cookie) {
  Session* session = SessionOf(cookie);
  if (session == nullptr) return;
  server->cookie->store_engine_specific(cookie, nullptr);
  // No host closes a deferred connection. If one did, the engine would still write to the session.
  if (!session->is_deferred()) delete session;
}

const char* GetName(const void* /*self*/) { return "memlink"; }

// Needs our engine. Throws std::bad_alloc.
Session& OpenSession(Cookie cookie) {
  Session* session = SessionOf(cookie);
  if (session == nullptr) {
    session = new Session(*server, *known_engine, cookie);
    server->cookie->store_engine_specific(cookie, session);
  }
  return *session;
}

// The line with which a RESP request starts, on a connection that takes only text.
bool IsRespHeader(std::string_view word) {
  return word.starts_with('*') && ParseInteger(word.substr(1));
}

bool Accept(const void* /*self*/, void* cookie, int count, abi::Token* tokens, size_t* data_size,
            char** data) {
  if (count == 0) return false;
  const std::string_view name(tokens[0].value, tokens[0].length);
  const CommandSpec* spec = FindCommand(name);
  if (spec == nullptr && !ItemCall::Knows(name)) {
    if (count != 1 || !IsRespHeader(name)) return false;
    *data_size = 0;
    DropSession(cookie);
    return true;
  }
  *data_size = 0;
  if (FindEngine() == nullptr) return true;
  const Status status = Guarded([&] {
    Session& session = OpenSession(cookie);
    if (spec != nullptr) session.list.Expect(*spec);
    session.accepted = spec != nullptr ? static_cast<TextCall*>(&session.list) : &session.item;
    const TextCall::Intake intake = session.accepted->Accept({tokens, tokens + count});
    *data = intake.target;
    *data_size = intake.bytes;
    return Status();
  });
  if (!status.ok()) DropSession(cookie);
  return true;
}

// For a line that was accepted, but has no session.
Result Refuse(Cookie cookie, std::string_view name, abi::TextRespond respond) {
  // The request's values follow on lines of their own, and must not be taken for commands.
  if (IsRespHeader(name)) {
    return RespondAndClose(*server, cookie, respond,
                           "-ERR this server does not take Redis's protocol, which needs memlinkd "
                           "and a -B that allows resp\r\n");
  }
  const CommandSpec* spec = FindCommand(name);
  std::string_view reply =
      FindEngine() != nullptr
          ? "SERVER_ERROR 400 NO_MEMORY the server has no memory for this request; try again\r\n"
          : kNeedsEngine;
  if (spec != nullptr) reply.remove_prefix(reply.find(' ') + 1);
  // The request's data has not been read, and must not be taken for commands.
  if (spec != nullptr ? spec->has_data() : name == "ms")
    return RespondAndClose(*server, cookie, respond, reply);
  return respond(cookie, static_cast<int>(reply.size()), reply.data());
}

Result Execute(const void* /*self*/, Cookie cookie, int count, abi::Token* tokens,
               abi::TextRespond respond) {
  Session* session = SessionOf(cookie);
  if (session == nullptr) {
    return count > 0 ? Refuse(cookie, {tokens[0].value, tokens[0].length}, respond)
                     : Result::kDisconnect;
  }
  const Result result = session->accepted->Execute(respond);
  // The upstream host resumes a deferred line from its second token, and drops a line that has
  // none. Pointing the spare token at the end of the only word makes it run the line again.
  if (result == Result::kWouldBlock && count == 1)
    tokens[1].value = tokens[0].value + tokens[0].length;
  return result;
}

// A disconnect always follows, and cleans up.
void Abort(const void* /*descriptor*/, Cookie /*cookie*/) {}

void OnDisconnect(Cookie cookie, abi::Event /*event*/, const void* /*data*/, const void* /*user*/) {
  DropSession(cookie);
}

void OnInputAhead(Cookie /*cookie*/, abi::Event /*event*/, const void* data, const void* /*user*/) {
  const auto& input = *static_cast<const abi::InputAhead*>(data);
  if (EngineHandle* engine = FindEngine())
    *input.seen = PrefetchPipeline(*engine, {input.bytes, input.size}, *input.rest);
}

Result ExecuteBinary(abi::BinaryExtension* /*self*/, abi::Engine* /*engine*/, Cookie cookie,
                     void* packet, abi::BinaryRespond respond) {
  if (FindEngine() == nullptr) return Result::kUnsupported;
  Result result = Result::kNoMemory;
  (void)Guarded([&] {
    result = OpenSession(cookie).binary.Execute(packet, respond);
    return Status();
  });
  return result;
}

// Without memory it closes the connection, as what the client has asked of it may be lost.
Result ExecuteResp(Cookie cookie, abi::RespRequest* request, abi::TextRespond respond) {
  EngineHandle* engine = FindEngine();
  if (engine == nullptr) {
    respond(cookie, 1, "-");
    return RespondAndClose(*server, cookie, respond,
                           kNeedsEngine.substr(kNeedsEngine.find("INTERNAL")));
  }
  Result result = Result::kNoMemory;
  (void)Guarded([&] {
    std::unique_ptr<RespCall>& call = OpenSession(cookie).resp;
    if (!call) call = std::make_unique<RespCall>(*server, *engine->service, cookie);
    result = call->Execute(*request, respond);
    return Status();
  });
  return result;
}

abi::RespExtension resp_descriptor = {ExecuteResp};
abi::TextExtension descriptor = {GetName, Accept, Execute, Abort, nullptr, nullptr};
abi::BinaryExtension binary_descriptor = {
    [] { return GetName(nullptr); },
    [](void (*add)(abi::BinaryExtension*, uint8_t, abi::BinaryHandler)) {
      for (uint8_t number = 1; FindCommand(number) != nullptr; ++number)
        add(&binary_descriptor, kListOpcodeBase + number, ExecuteBinary);
    },
    nullptr};

}  // namespace
}  // namespace memlink

// NOLINTNEXTLINE(readability-identifier-naming): the host looks for this name.
extern "C" [[gnu::visibility("default")]] memlink::abi::ExtensionResult
memcached_extensions_initialize(const char* /*config*/, memlink::abi::GetServer get_server) {
  using namespace memlink;  // NOLINT(google-build-using-namespace)
  if (server != nullptr) return abi::ExtensionResult::kSuccess;  // Named twice.
  ask_for_server = get_server;
  server = get_server();
  if (server == nullptr ||
      !server->extension->register_extension(abi::ExtensionType::kText, &descriptor) ||
      !server->extension->register_extension(abi::ExtensionType::kBinary, &binary_descriptor)) {
    return abi::ExtensionResult::kFailed;
  }
  server->callback->register_callback(nullptr, abi::Event::kDisconnect, OnDisconnect, nullptr);
  if (abi::IsMemlinkd(*server)) {
    server->callback->register_callback(nullptr, abi::Event::kInputAhead, OnInputAhead, nullptr);
    server->extension->register_extension(abi::ExtensionType::kResp, &resp_descriptor);
  }
  return abi::ExtensionResult::kSuccess;
}
