// The tables of functions that the host offers to its modules.
#include "host/process/host.h"

#include <algorithm>
#include <chrono>
#include <csignal>
#include <cstdarg>
#include <cstring>

#include "base/config_text.h"
#include "base/guarded.h"
#include "base/hash.h"
#include "base/size.h"
#include "base/text.h"
#include "host/connections/connection.h"
#include "host/connections/worker.h"
#include "include/memlink/item_service.h"
#include "wire/errors.h"

namespace memlink::host {
namespace {

using abi::Cookie;
using abi::LogLevel;

Host the_host;

// ---- Core ----

abi::RelTime ToHostTime(time_t exptime) {
  if (exptime == 0) return 0;
  const time_t time =
      exptime > kMaxRelativeExptime ? exptime - the_host.started : exptime + the_host.now;
  // 0 would mean never.
  return std::clamp<time_t>(time, 1, UINT32_MAX);
}

bool SetItem(abi::ConfigItem& item, std::string_view value) {
  const auto assign = [&]<typename T>(T* target, const auto& parsed) {
    if (parsed) *target = static_cast<T>(*parsed);
    return parsed.has_value();
  };
  switch (item.type) {
    case abi::ConfigType::kSize:
      return assign(static_cast<size_t*>(item.value), SizeSyntax().Parse(value));
    case abi::ConfigType::kFloat:
      return assign(static_cast<float*>(item.value), ParseReal(value));
    case abi::ConfigType::kBool:
      return assign(static_cast<bool*>(item.value), ParseBool(value));
    case abi::ConfigType::kString:
      return (*static_cast<char**>(item.value) = strndup(value.data(), value.size())) != nullptr;
    default:
      return false;
  }
}

int ParseConfig(const char* text, abi::ConfigItem* items, FILE* errors) {
  const auto visit = [&](std::string_view name, std::string_view value) {
    abi::ConfigItem* item = items;
    while (item->key != nullptr && name != item->key) ++item;
    if (item->key == nullptr) return BadArgument("unknown setting " + Quote(name));
    item->found = SetItem(*item, value);
    return item->found ? Status() : BadArgument("bad value for " + Quote(name));
  };
  const Status status = Guarded([&] { return VisitSettings(text, visit); });
  if (status.ok()) return 0;
  const std::string_view cause = Explain(status);
  if (errors != nullptr)
    std::fprintf(errors, "%.*s\n", static_cast<int>(cause.size()), cause.data());
  return -1;
}

bool GetConfig(abi::ConfigItem* items) {
  for (; items->key != nullptr; ++items) {
    if (std::string_view(items->key) == abi::kLoginSetting)
      items->found = SetItem(*items, the_host.options.needs_login() ? "true" : "false");
  }
  return true;
}

abi::CoreApi core_api = {
    .get_current_time = [] { return the_host.now.load(std::memory_order_relaxed); },
    .realtime = ToHostTime,
    .abstime = [](abi::RelTime time) { return the_host.started + time; },
    .server_version = []() -> const char* { return "memlinkd " PACKAGE_VERSION; },
    .hash =
        [](const void* data, size_t size, uint32_t seed) {
          return static_cast<uint32_t>(KeyHash({static_cast<const char*>(data), size}) ^ seed);
        },
    .parse_config = ParseConfig,
    .shutdown = [] { kill(getpid(), SIGTERM); },
    .get_config = GetConfig,
};

// The workers keep their own counters, and need no area from an engine.
abi::StatApi stat_api = {
    .new_stats = []() -> void* { return nullptr; },
    .release_stats = [](void* /*stats*/) {},
    .evicting = [](Cookie, const void* /*key*/, int /*key_size*/) {},
};

// ---- Extensions ----

void AddBinaryRoute(abi::BinaryExtension* extension, uint8_t opcode, abi::BinaryHandler handler) {
  the_host.binary_routes[opcode] = {extension, handler};
}

// The link that points to an extension, or else the one at the end.
abi::TextExtension** LinkTo(const void* descriptor) {
  abi::TextExtension** link = &the_host.text_extensions;
  while (*link != nullptr && *link != descriptor) link = &(*link)->next;
  return link;
}

bool Register(abi::ExtensionType type, void* descriptor) {
  if (descriptor == nullptr) return false;
  if (type == abi::ExtensionType::kText) {
    abi::TextExtension** link = LinkTo(descriptor);
    if (*link != nullptr) return false;
    *link = static_cast<abi::TextExtension*>(descriptor);
    (*link)->next = nullptr;
  }
  if (type == abi::ExtensionType::kBinary)
    static_cast<abi::BinaryExtension*>(descriptor)->setup(AddBinaryRoute);
  if (type == abi::ExtensionType::kResp)
    the_host.resp_extension = static_cast<abi::RespExtension*>(descriptor);
  if (type == abi::ExtensionType::kLogger) the_host.logger = static_cast<abi::Logger*>(descriptor);
  return true;
}

void Unregister(abi::ExtensionType /*type*/, void* descriptor) {
  if (abi::TextExtension** link = LinkTo(descriptor); *link != nullptr) *link = (*link)->next;
  if (the_host.resp_extension == descriptor) the_host.resp_extension = nullptr;
  if (the_host.logger == descriptor) the_host.logger = nullptr;
  for (Host::BinaryRoute& route : the_host.binary_routes) {
    if (route.extension == descriptor) route = {};
  }
}

// ---- Logging ----

LogLevel LeastLogged() {
  return static_cast<LogLevel>(
      std::max(0, static_cast<int>(LogLevel::kWarning) - the_host.verbosity));
}

// NOLINTNEXTLINE(cert-dcl50-cpp): the interface is variadic.
[[gnu::format(printf, 3, 4)]] void LogToStandardError(LogLevel level, Cookie, const char* format,
                                                      ...) {
  if (!IsLogged(level)) return;
  va_list arguments;
  va_start(arguments, format);
  (void)std::vfprintf(stderr, format, arguments);  // NOLINT(clang-analyzer-valist.Uninitialized)
  va_end(arguments);
}

abi::Logger standard_error = {[]() -> const char* { return "standard error"; }, LogToStandardError};

abi::Logger* GetLogger() { return the_host.logger != nullptr ? the_host.logger : &standard_error; }

abi::LogApi log_api = {
    .get_logger = GetLogger,
    .get_level = LeastLogged,
    .set_level =
        [](LogLevel level) {
          SetVerbosity(static_cast<int>(LogLevel::kWarning) - static_cast<int>(level));
        },
};

abi::ExtensionApi extension_api = {
    .register_extension = Register,
    .unregister_extension = Unregister,
    .get_extension = [](abi::ExtensionType type) -> void* {
      if (type == abi::ExtensionType::kText) return the_host.text_extensions;
      return type == abi::ExtensionType::kLogger ? GetLogger() : nullptr;
    },
};

// ---- Connections ----

abi::CallbackApi callback_api = {
    .register_callback =
        [](abi::Engine* /*engine*/, abi::Event event, abi::EventCallback function,
           const void* user) {
          the_host.callbacks.push_back({event, function, user});
        },
    .perform_callbacks =
        [](abi::Event event, const void* data, Cookie cookie) {
          if (event == abi::Event::kClientWaits && cookie != nullptr)
            Connection::Of(cookie).has_waited = true;
          if (event == abi::Event::kReplyToHold && cookie != nullptr) {
            const auto& reply = *static_cast<const abi::ReplyToHold*>(data);
            *reply.is_held = Connection::Of(cookie).HoldReply(reply);
            return;
          }
          Announce(event, cookie, data);
        },
};

// The cookie is null when the host asks the engine for statistics of its own accord.
abi::CookieApi cookie_api = {
    .get_socket_fd =
        [](Cookie cookie) { return cookie != nullptr ? Connection::Of(cookie).fd() : -1; },
    .get_auth_data =
        [](Cookie cookie, abi::AuthData* data) {
          const bool has_user = cookie != nullptr && !Connection::Of(cookie).user.empty();
          *data = {has_user ? Connection::Of(cookie).user.c_str() : nullptr, nullptr};
        },
    .store_engine_specific =
        [](Cookie cookie, void* data) {
          if (cookie != nullptr) Connection::Of(cookie).module_data = data;
        },
    .get_engine_specific =
        [](Cookie cookie) {
          return cookie != nullptr ? Connection::Of(cookie).module_data : nullptr;
        },
    .notify_io_complete =
        [](Cookie cookie, abi::Result result) {
          if (cookie != nullptr)
            Connection::Of(cookie).worker().Resume(Connection::Of(cookie), result);
        },
    // A cookie lasts while its request is deferred, and cannot be kept past its disconnect.
    .reserve = [](Cookie) { return abi::Result::kUnsupported; },
    .release = [](Cookie) { return abi::Result::kUnsupported; },
};

abi::Server server = {abi::kInterfaceVersion, &core_api, &stat_api, &extension_api,
                      &callback_api,          nullptr,   &log_api,  &cookie_api};

}  // namespace

Host& TheHost() { return the_host; }

abi::Server* GetServer() { return &server; }

void Tick() {
  // It ticks with the seconds of the wall clock at the start, but does not jump with that clock.
  using std::chrono::floor;
  using std::chrono::seconds;
  static const auto zero = [] {
    const auto wall = std::chrono::system_clock::now().time_since_epoch();
    the_host.started = floor<seconds>(wall).count() - kFirstHostTime;
    return std::chrono::steady_clock::now() - (wall - seconds(the_host.started));
  }();
  the_host.now = floor<seconds>(std::chrono::steady_clock::now() - zero).count();
}

void SetVerbosity(uint64_t verbosity) {
  the_host.verbosity = static_cast<int>(std::min<uint64_t>(verbosity, 3));
  Announce(abi::Event::kLogLevel, nullptr);
}

void Announce(abi::Event event, Cookie cookie, const void* data) {
  for (const Host::Callback& callback : the_host.callbacks) {
    if (callback.event == event) callback.function(cookie, event, data, callback.user);
  }
}

bool IsLogged(LogLevel level) { return level >= LeastLogged(); }

void Say(LogLevel level, const std::string& line) {
  if (IsLogged(level)) GetLogger()->log(level, nullptr, "memlinkd: %s\n", line.c_str());
}

}  // namespace memlink::host
