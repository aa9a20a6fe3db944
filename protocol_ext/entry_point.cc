// memlink_protocol.so's entry point, and the C functions behind the text extension interface.
#include <atomic>
#include <cstring>

#include "common/guarded.h"
#include "protocol_ext/session.h"

namespace memlink {
namespace {

using abi::Cookie;
using abi::Result;

abi::GetServer ask_for_server = nullptr;
abi::Server* server = nullptr;

// The engine is loaded after the extension, so it is looked up at the first command.
std::atomic<Service*> known_service = nullptr;

Service* FindService() {
  Service* service = known_service.load(std::memory_order_acquire);
  if (service != nullptr) return service;
  // The upstream host fills in `engine` only when it is asked again.
  abi::Engine* engine = ask_for_server()->engine;
  if (engine == nullptr ||
      std::strcmp(engine->get_info(engine)->description, BuildDescription()) != 0) {
    return nullptr;
  }
  service = reinterpret_cast<EngineHandle*>(engine)->service;
  known_service.store(service, std::memory_order_release);
  return service;
}

// Under another engine the cookie's slot is that engine's, and there are no sessions.
Session* SessionOf(Cookie cookie) {
  if (known_service.load(std::memory_order_relaxed) == nullptr) return nullptr;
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

bool Accept(const void* /*self*/, void* cookie, int count, abi::Token* tokens, size_t* data_size,
            char** data) {
  const CommandSpec* spec = count > 0 ? FindCommand({tokens[0].value, tokens[0].length}) : nullptr;
  if (spec == nullptr) return false;
  *data_size = 0;
  Service* service = FindService();
  if (service == nullptr) return true;
  const Status status = Guarded([&] {
    Session* session = SessionOf(cookie);
    if (session == nullptr) {
      session = new Session(*server, *service, cookie);
      server->cookie->store_engine_specific(cookie, session);
    }
    const std::span<char> room = session->Accept(*spec, {tokens + 1, tokens + count});
    *data = room.data();
    *data_size = room.size();
    return Status();
  });
  if (!status.ok()) DropSession(cookie);
  return true;
}

Result Execute(const void* /*self*/, Cookie cookie, int count, abi::Token* tokens,
               abi::TextRespond respond) {
  Session* session = SessionOf(cookie);
  if (session == nullptr) {
    const std::string_view reply =
        FindService() != nullptr
            ? "400 NO_MEMORY the server has no memory for this request; try again\r\n"
            : "500 INTERNAL list commands need memlink_engine.so, of the same build as "
              "memlink_protocol.so; "
              "load it with -E\r\n";
    // The request's data has not been read, and must not be taken for commands.
    const CommandSpec* spec =
        count > 0 ? FindCommand({tokens[0].value, tokens[0].length}) : nullptr;
    if (spec == nullptr || spec->has_data())
      return RespondAndClose(*server, cookie, respond, reply);
    return respond(cookie, static_cast<int>(reply.size()), reply.data());
  }
  const Result result = session->Execute(respond);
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

abi::TextExtension descriptor = {GetName, Accept, Execute, Abort, nullptr, nullptr};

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
      !server->extension->register_extension(abi::ExtensionType::kText, &descriptor)) {
    return abi::ExtensionResult::kFailed;
  }
  server->callback->register_callback(nullptr, abi::Event::kDisconnect, OnDisconnect, nullptr);
  return abi::ExtensionResult::kSuccess;
}
