// What the host shares with its modules. It is global, as the C interface passes no context.
#pragma once

#include <array>
#include <atomic>
#include <string>
#include <vector>

#include "host/connections/server_tls.h"
#include "host/process/options.h"
#include "host/protocols/passwords.h"
#include "include/memlink/host_abi.h"

namespace memlink::host {

// The memcached release whose protocols it speaks.
inline constexpr char kProtocolLevel[] = "1.6.45";

// As in memcached the host's clock starts here, so that 1 is always in the past.
inline constexpr abi::RelTime kFirstHostTime = 2;

// Only the atomic and the thread-safe members change once the workers run.
struct Host {
  struct Callback {
    abi::Event event;
    abi::EventCallback function;
    const void* user;
  };
  struct BinaryRoute {
    abi::BinaryExtension* extension;
    abi::BinaryHandler handler;
  };

  Options options;
  Passwords passwords;
  ServerTls tls;
  abi::Engine* engine = nullptr;
  abi::TextExtension* text_extensions = nullptr;
  std::array<BinaryRoute, 256> binary_routes = {};
  abi::RespExtension* resp_extension = nullptr;
  abi::Logger* logger = nullptr;  // Null for standard error.
  std::vector<Callback> callbacks;
  std::atomic<int> verbosity = 0;
  std::atomic<abi::RelTime> now = 0;
  time_t started = 0;  // The Unix time at which `now` was 0.
};

Host& TheHost();
abi::Server* GetServer();

// Sets the host's clock. To be called at the start, and then several times a second.
void Tick();
void SetVerbosity(uint64_t verbosity);
void Announce(abi::Event event, abi::Cookie cookie, const void* data = nullptr);

bool IsLogged(abi::LogLevel level);
// A user's bytes go in through Escape or Quote.
void Say(abi::LogLevel level, const std::string& line);

}  // namespace memlink::host
