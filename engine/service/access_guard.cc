// Decides what the user of a connection may do.
#include "engine/service/access_guard.h"

#include <fmt/format.h>

#include "base/guarded.h"
#include "base/text.h"
#include "wire/command_parser.h"
#include "wire/command_table.h"

namespace memlink {
namespace {

using NamespaceVisitor = FunctionRef<void(NamespaceId)>;

// Calls `visit` with the namespace of each key that an argument stands for.
Status VisitNamespacesOf(Arg arg, const Command& command, const NamespaceTable& table,
                         NamespaceVisitor visit) {
  switch (arg) {
    case Arg::kKey:
    case Arg::kOptionalKey:
      for (size_t i = 0; !command.key.empty() && i < KeyCountOf(command); ++i)
        visit(table.Find(KeyAt(command, i)));
      break;
    case Arg::kNewKey:
      visit(table.Find(command.new_key));
      break;
    case Arg::kKeys: {
      std::vector<std::string_view> keys;
      MEMLINK_TRY(ParseKeys(command, keys));
      for (const std::string_view key : keys) visit(table.Find(key));
      // There may be none.
      visit(0);
      break;
    }
    case Arg::kNonemptyPrefix:
      visit(table.Find(command.prefix));
      for (const Namespace& space : table.all()) {
        if (space.prefix.starts_with(command.prefix)) visit(space.id);
      }
      break;
    case Arg::kPrefix:  // Such a command leaves out the keys that its user may not read.
    case Arg::kNone:
    case Arg::kValue:
    case Arg::kData:
    case Arg::kMask:
    case Arg::kDeltas:
    case Arg::kFilter:
    case Arg::kPosition:
    case Arg::kFrom:
    case Arg::kCursor:
    case Arg::kMergeCursor:
    case Arg::kCount:
    case Arg::kTagAction:
    case Arg::kEnd:
    case Arg::kExptime:
    case Arg::kLease:
    case Arg::kListFormat:
    case Arg::kAlterations:
    case Arg::kConfigWords:
    case Arg::kAction:
    case Arg::kKeySpace:
    case Arg::kSelection:
    case Arg::kSelectionAndOrder:
    case Arg::kRoleWords:
      break;
  }
  return {};
}

}  // namespace

std::string_view AccessGuard::UserOf(abi::Cookie cookie) const {
  abi::AuthData login = {};
  if (host_ != nullptr && cookie != nullptr) host_->cookie->get_auth_data(cookie, &login);
  return login.user != nullptr ? login.user : "";
}

AccessGuard::Verdict AccessGuard::JudgeCommand(const Command& command,
                                               abi::Cookie cookie) const noexcept {
  const CommandSpec& spec = SpecOf(command.op);
  const NamespaceTable& table = *namespaces_.table();
  const Right right = ChangesAnything(command) ? Right::kWrite : Right::kRead;
  Verdict verdict;
  bool has_keys = false;
  const auto judge = [&](NamespaceId id) {
    if (!std::exchange(has_keys, true)) {
      verdict = JudgeIn(table, id, right, cookie);
    } else if (verdict.status.ok()) {
      if (Verdict next = JudgeIn(table, id, right, cookie); !next.status.ok())
        verdict = std::move(next);
    }
  };
  Status parsed = Guarded([&] {
    for (const Arg arg : spec.args) {
      if (arg == Arg::kNone) break;
      MEMLINK_TRY(VisitNamespacesOf(arg, command, table, judge));
    }
    return Status();
  });
  if (!parsed.ok()) return {std::move(parsed)};
  if (has_keys || (right == Right::kRead && spec.has(CommandSpec::kForAllUsers))) return verdict;
  return {CheckAdmin(cookie)};
}

AccessGuard::Verdict AccessGuard::JudgeIn(const NamespaceTable& table, NamespaceId id, Right right,
                                          abi::Cookie cookie) const noexcept {
  const std::string_view user = UserOf(cookie);
  if (table.Allows(user, right, id)) return {{}, id};
  return {
      Guarded([&] {
        return Status(
            Code::kDenied,
            fmt::format("user {} may not {} namespace {}; namespace_file says who may", Quote(user),
                        right == Right::kRead ? "read" : "change", Quote(table.at(id).prefix)));
      }),
      id};
}

Status AccessGuard::CheckAdmin(abi::Cookie cookie) const noexcept {
  const NamespaceTable* table = namespaces_.table();
  if (table == nullptr || table->IsAdmin(UserOf(cookie))) return {};
  return Guarded([&] {
    return Status(Code::kDenied,
                  fmt::format("this acts on the whole server, and user {} is not among the admins "
                              "of namespace_file",
                              Quote(UserOf(cookie))));
  });
}

}  // namespace memlink
