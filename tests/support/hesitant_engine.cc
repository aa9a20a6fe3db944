// An engine that defers every request once, then passes it on to the engine that the environment's
// WRAPPED_ENGINE names. It tests a host's deferred replies to key-value commands.
#include <dlfcn.h>

#include <cstdlib>
#include <thread>

#include "include/memlink/host_abi.h"

namespace {

using memlink::abi::Cookie;
using memlink::abi::Engine;
using memlink::abi::Result;

memlink::abi::Server* server = nullptr;
Engine original;

template <auto kSlot, typename... Arguments>
Result Hesitate(Engine* engine, Cookie cookie, Arguments... arguments) {
  const bool hesitated = server->cookie->get_engine_specific(cookie) != nullptr;
  server->cookie->store_engine_specific(cookie, hesitated ? nullptr : &original);
  if (hesitated) return (original.*kSlot)(engine, cookie, arguments...);
  std::thread(server->cookie->notify_io_complete, cookie, Result::kSuccess).detach();
  return Result::kWouldBlock;
}

template <auto kSlot>
void Wrap(Engine& engine) {
  engine.*kSlot = Hesitate<kSlot>;
}

}  // namespace

extern "C" [[gnu::visibility("default")]] Result create_instance(uint64_t interface,
                                                                 memlink::abi::GetServer get_server,
                                                                 Engine** out) {
  server = get_server();
  void* library = dlopen(std::getenv("WRAPPED_ENGINE"), RTLD_NOW);  // NOLINT(concurrency-mt-unsafe)
  const auto create =
      reinterpret_cast<memlink::abi::CreateInstance>(dlsym(library, "create_instance"));
  const Result result = create(interface, get_server, out);
  if (result != Result::kSuccess) return result;
  Engine& engine = **out;
  original = engine;
  Wrap<&Engine::allocate>(engine);
  Wrap<&Engine::get>(engine);
  Wrap<&Engine::store>(engine);
  Wrap<&Engine::remove>(engine);
  Wrap<&Engine::arithmetic>(engine);
  Wrap<&Engine::flush>(engine);
  Wrap<&Engine::get_stats>(engine);
  Wrap<&Engine::unknown_command>(engine);
  return result;
}
