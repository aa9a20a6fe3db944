// Slows down those who guess passwords.
#include "host/protocols/login_throttle.h"

#include <netinet/in.h>
#include <sys/socket.h>

#include <algorithm>

#include "base/bytes.h"
#include "base/hash.h"
#include "host/process/host.h"

namespace memlink::host {
namespace {

constexpr uint32_t kSecondsPerFailure = 10;
constexpr uint32_t kFreeFailures = 5;
// The delay doubles with each further failure, up to this many.
constexpr uint32_t kMaxDoublings = 7;
constexpr std::chrono::milliseconds kMaxDelay(1000);

// One client may have all the addresses of an IPv6 /64. All on the Unix socket are one.
uint64_t HashOfPeer(int socket) {
  sockaddr_storage peer{};
  socklen_t size = sizeof peer;
  if (getpeername(socket, reinterpret_cast<sockaddr*>(&peer), &size) != 0) return 0;
  if (peer.ss_family == AF_INET) return KeyHash(BytesOf(LoadAs<sockaddr_in>(&peer).sin_addr));
  if (peer.ss_family != AF_INET6) return 0;
  const in6_addr address = LoadAs<sockaddr_in6>(&peer).sin6_addr;
  const std::string_view bytes = BytesOf(address);
  return KeyHash(IN6_IS_ADDR_V4MAPPED(&address) ? bytes.substr(12) : bytes.substr(0, 8));
}

// Its zeros take no memory until they are written to.
constinit LoginThrottle the_login_throttle;

}  // namespace

LoginThrottle& TheLoginThrottle() { return the_login_throttle; }

size_t LoginThrottle::CellOf(int socket, std::string_view user) {
  return HashOfPeer(socket) % kRows * kColumns + KeyHash(user) % kColumns;
}

std::chrono::milliseconds LoginThrottle::DelayOf(int socket, std::string_view user) const {
  const uint32_t end = cells_[CellOf(socket, user)];
  const uint32_t now = TheHost().now;
  const uint32_t failures =
      (end - std::min(end, now) + kSecondsPerFailure - 1) / kSecondsPerFailure;
  if (failures <= kFreeFailures) return {};
  return kMaxDelay / (1 << (kMaxDoublings - std::min(kMaxDoublings, failures - kFreeFailures)));
}

void LoginThrottle::NoteFailure(int socket, std::string_view user) {
  std::atomic<uint32_t>& cell = cells_[CellOf(socket, user)];
  const uint32_t now = TheHost().now;
  const uint32_t latest = now + (kFreeFailures + kMaxDoublings) * kSecondsPerFailure;
  for (uint32_t end = cell; !cell.compare_exchange_weak(
           end, std::min(latest, std::max(end, now) + kSecondsPerFailure));) {
  }
}

}  // namespace memlink::host
