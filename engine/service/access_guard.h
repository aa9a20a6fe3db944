// Decides what the user of a connection may do. Every request passes it.
#pragma once

#include "engine/base/namespaces.h"
#include "include/memlink/service.h"

namespace memlink {

// Thread-safe. A request without a login has only the rights that everybody has.
class AccessGuard {
 public:
  struct Verdict {
    Status status;
    NamespaceId id = 0;  // The namespace that refuses, or else that of the first key.
  };

  // Both must outlive it. Without a host, nobody has a name.
  AccessGuard(const Namespaces& namespaces, abi::Server* host)
      : namespaces_(namespaces), host_(host) {}

  // The rights that a command needs follow from its entry in the table of commands.
  Verdict Judge(const Command& command, abi::Cookie cookie) const noexcept {
    return namespaces_.version() != 0 ? JudgeCommand(command, cookie) : Verdict();
  }
  Verdict Judge(const ItemCommand& command, abi::Cookie cookie) const noexcept {
    if (command.op == ItemCommand::Op::kFlush) return {CheckAdmin(cookie)};
    return Judge(command.key, command.writes() ? Right::kWrite : Right::kRead, cookie);
  }
  Verdict Judge(std::string_view key, Right right, abi::Cookie cookie) const noexcept {
    return namespaces_.version() != 0 ? JudgeKey(key, right, cookie) : Verdict();
  }
  // For whatever acts on the whole server.
  Status CheckAdmin(abi::Cookie cookie) const noexcept;

  // Counts a request in its namespace. Returns whether it may go on.
  bool Count(const Verdict& verdict) const {
    namespaces_.Count(verdict.id, Namespaces::kRequests);
    if (!verdict.status.ok()) namespaces_.Count(verdict.id, Namespaces::kDenials);
    return verdict.status.ok();
  }

  // It is valid while the connection's request lasts.
  Viewer ViewerOf(abi::Cookie cookie) const { return {namespaces_.SharedTable(), UserOf(cookie)}; }

 private:
  std::string_view UserOf(abi::Cookie cookie) const;
  Verdict JudgeCommand(const Command& command, abi::Cookie cookie) const noexcept;
  Verdict JudgeKey(std::string_view key, Right right, abi::Cookie cookie) const noexcept;

  const Namespaces& namespaces_;
  abi::Server* const host_;
};

}  // namespace memlink
