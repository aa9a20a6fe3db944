// Slows down those who guess passwords, on however many connections.
#pragma once

#include <array>
#include <atomic>
#include <chrono>
#include <string_view>

namespace memlink::host {

// It remembers failures by the client's address and the user's name, and forgets one every 10
// seconds. After a few, each further attempt waits before it is judged. A right password waits too,
// or the wait would give the verdict away. But it is never refused, so nobody is locked out.
//
// The table has a fixed size, and is lossy. An address reaches only one row of it, so one client
// cannot make all others wait. Thread-safe.
class LoginThrottle {
 public:
  // How long an attempt from the socket's peer must wait.
  std::chrono::milliseconds DelayOf(int socket, std::string_view user) const;
  void NoteFailure(int socket, std::string_view user);

 private:
  static constexpr size_t kRows = 1024;
  static constexpr size_t kColumns = 256;

  static size_t CellOf(int socket, std::string_view user);

  // When the last failure is forgotten, by the host's clock.
  std::array<std::atomic<uint32_t>, kRows* kColumns> cells_ = {};
};

LoginThrottle& TheLoginThrottle();

}  // namespace memlink::host
