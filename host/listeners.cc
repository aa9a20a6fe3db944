// The sockets on which connections arrive.
#include "host/listeners.h"

#include <fmt/core.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include <algorithm>
#include <filesystem>
#include <memory>

#include "common/text.h"
#include "host/process.h"

namespace memlink::host {
namespace {

constexpr int kSocketType = SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC;

void Enable(const UniqueFd& socket, int level, int option) {
  const int on = 1;
  setsockopt(socket.get(), level, option, &on, sizeof on);
}

Status SplitAddress(std::string_view address, std::string& name, int& port) {
  std::string_view host = address;
  const size_t colon = address.rfind(':');
  const bool bracketed = address.starts_with('[');
  // A bare IPv6 address has several colons and no port.
  if (colon != std::string_view::npos &&
      (bracketed ? address[colon - 1] == ']' : address.find(':') == colon)) {
    host = address.substr(0, colon);
    port = ParseInteger<int>(address.substr(colon + 1)).value_or(INT32_MAX);
  }
  if (bracketed && host.ends_with(']')) host = host.substr(1, host.size() - 2);
  name = host;
  if (!host.empty() && port >= Options::kAnyPort && port <= 65535) return {};
  return BadArgument(
      fmt::format("-l has {}, but expects host, host:port or [IPv6]:port", Quote(address)));
}

Listeners::Socket Describe(UniqueFd fd) {
  sockaddr_storage address{};
  socklen_t size = sizeof address;
  char host[NI_MAXHOST] = "";
  char port[NI_MAXSERV] = "";
  getsockname(fd.get(), reinterpret_cast<sockaddr*>(&address), &size);
  getnameinfo(reinterpret_cast<sockaddr*>(&address), size, host, sizeof host, port, sizeof port,
              NI_NUMERICHOST | NI_NUMERICSERV);
  return {std::move(fd),
          address.ss_family == AF_INET6 ? fmt::format("[{}]:{}", host, port)
                                        : fmt::format("{}:{}", host, port),
          address.ss_family, ParseInteger<int>(port).value_or(0)};
}

}  // namespace

Status Listeners::BindTcp(const Options& options) {
  if (!options.socket_path.empty()) return {};
  if (options.addresses.empty()) MEMLINK_TRY(BindAddress("127.0.0.1", options.port));
  for (const std::string& address : options.addresses)
    MEMLINK_TRY(BindAddress(address, options.port));
  return sockets_.empty() ? BadArgument("there is nothing to listen on; give -p or -s") : Status();
}

Status Listeners::BindAddress(std::string_view address, int default_port) {
  std::string host;
  int port = default_port;
  MEMLINK_TRY(SplitAddress(address, host, port));
  if (port == 0) return {};
  addrinfo hints{};
  hints.ai_flags = AI_PASSIVE | AI_NUMERICSERV;
  hints.ai_socktype = SOCK_STREAM;
  addrinfo* found = nullptr;
  const int error = getaddrinfo(host == "*" ? nullptr : host.c_str(),
                                std::to_string(std::max(port, 0)).c_str(), &hints, &found);
  if (error != 0)
    return BadArgument(fmt::format("cannot resolve {}: {}", Quote(host), gai_strerror(error)));
  const std::unique_ptr<addrinfo, decltype(&freeaddrinfo)> owner(found, freeaddrinfo);

  const std::string action = fmt::format("listen on {} port {}", Escape(host), port);
  const size_t bound_before = sockets_.size();
  Status failure;
  for (; found != nullptr; found = found->ai_next) {
    UniqueFd fd(socket(found->ai_family, kSocketType, 0));
    // Accepted sockets inherit these.
    Enable(fd, SOL_SOCKET, SO_REUSEADDR);
    Enable(fd, SOL_SOCKET, SO_KEEPALIVE);
    Enable(fd, IPPROTO_TCP, TCP_NODELAY);
    if (found->ai_family == AF_INET6) Enable(fd, IPPROTO_IPV6, IPV6_V6ONLY);
    if (fd.valid() && bind(fd.get(), found->ai_addr, found->ai_addrlen) == 0) {
      Socket bound = Describe(std::move(fd));
      // A hosts file may give a name the same address twice.
      if (std::none_of(sockets_.begin(), sockets_.end(),
                       [&](const Socket& other) { return other.name == bound.name; })) {
        sockets_.push_back(std::move(bound));
      }
      continue;
    }
    // A name may have an address of a kind that this machine lacks.
    const bool lacking = !fd.valid() || errno == EADDRNOTAVAIL;
    failure = SystemFailure(action);
    if (!lacking) return failure;
  }
  return sockets_.size() > bound_before ? Status() : failure;
}

Status Listeners::BindUnix(const Options& options) {
  const std::string& path = options.socket_path;
  if (path.empty()) return {};
  sockaddr_un address{};
  address.sun_family = AF_UNIX;
  if (path.size() >= sizeof address.sun_path) {
    return BadArgument(fmt::format("-s has {} bytes, but the limit is {}", path.size(),
                                   sizeof address.sun_path - 1));
  }
  path.copy(address.sun_path, path.size());
  const auto* name = reinterpret_cast<const sockaddr*>(&address);
  // A socket left by a crash is replaced, but not one that a server listens on, nor any other file.
  if (struct stat info{}; lstat(path.c_str(), &info) == 0 && S_ISSOCK(info.st_mode)) {
    const UniqueFd probe(socket(AF_UNIX, kSocketType, 0));
    if (connect(probe.get(), name, sizeof address) != 0 && errno == ECONNREFUSED)
      unlink(path.c_str());
  }
  const std::string action = "listen on " + Escape(path);
  UniqueFd fd(socket(AF_UNIX, kSocketType, 0));
  const mode_t old_mask = umask(~options.socket_mode & 0777);
  const bool bound = fd.valid() && bind(fd.get(), name, sizeof address) == 0;
  umask(old_mask);
  if (!bound) return SystemFailure(action);
  socket_path_ = std::filesystem::absolute(path);
  sockets_.push_back({std::move(fd), Escape(path), AF_UNIX, 0});
  return {};
}

Status Listeners::Listen(int backlog) {
  std::string ports;
  for (const Socket& socket : sockets_) {
    const std::string action = "listen on " + socket.name;
    if (listen(socket.fd.get(), backlog) != 0) return SystemFailure(action);
    if (socket.family != AF_UNIX)
      ports += fmt::format("TCP INET{}: {}\n", socket.family == AF_INET6 ? "6" : "", socket.port);
  }
  const char* port_file = std::getenv("MEMCACHED_PORT_FILENAME");  // NOLINT(concurrency-mt-unsafe)
  return port_file != nullptr ? PublishFile(port_file, ports) : Status();
}

void Listeners::Close() {
  sockets_.clear();
  if (!socket_path_.empty()) unlink(std::exchange(socket_path_, "").c_str());
}

}  // namespace memlink::host
