// Decides what the user of a connection may do.
#include "engine/service/access_guard.h"

#include <fmt/format.h>

#include "base/guarded.h"
#include "base/text.h"
#include "wire/command_parser.h"
#include "wire/command_table.h"

namespace memlink {
namespace {

// Calls `visit` with the namespace of each key that an argument stands for.
Status VisitNamespacesOf(Arg arg, const Command& command, const NamespaceTable& table,
                         const auto& visit) noexcept {
  switch (arg) {
    case Arg::kKey:
    case Arg::kOptionalKey:
      for (size_t i = 0; !command.key.empty() && i < KeyCountOf(command); ++i)
        visit(table.Find(KeyAt(command, i)));
      break;
    case Arg::kNewKey:
      visit(table.Find(command.new_key));
      break;
    case Arg::kKeys:
      return Guarded([&] {
        std::vector<std::string_view> keys;
        MEMLINK_TRY(ParseKeys(command, keys));
        for (const std::string_view key : keys) visit(table.Find(key));
        // There may be none.
        visit(0);
        return Status();
      });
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

AccessGuard::Verdict Refusal(const NamespaceTable& table, NamespaceId id, Right right,
                             std::string_view user) noexcept {
  const auto denial = [&] {
    return Status(
        Code::kDenied,
        fmt::format("user {} may not {} namespace {}; namespace_file says who may", Quote(user),
                    right == Right::kRead ? "read" : "change", Quote(table.WithId(id)->prefix)));
  };
  return {Guarded(denial), id};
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
  const std::string_view user = UserOf(cookie);
  std::optional<NamespaceId> first;
  NamespaceId refusing = 0;
  const auto judge = [&](NamespaceId id) {
    if (!first) first = id;
    if (refusing == 0 && !table.Allows(user, right, id)) refusing = id;
  };
  for (const Arg arg : spec.args) {
    if (arg == Arg::kNone) break;
    if (Status parsed = VisitNamespacesOf(arg, command, table, judge); !parsed.ok())
      return {std::move(parsed)};
  }
  if (refusing != 0) return Refusal(table, refusing, right, user);
  if (first || (right == Right::kRead && spec.has(CommandSpec::kForAllUsers)))
    return {{}, first.value_or(0)};
  return {CheckAdmin(cookie)};
}

AccessGuard::Verdict AccessGuard::JudgeKey(std::string_view key, Right right,
                                           abi::Cookie cookie) const noexcept {
  const NamespaceTable& table = *namespaces_.table();
  const NamespaceId id = table.Find(key);
  const std::string_view user = UserOf(cookie);
  return table.Allows(user, right, id) ? Verdict{{}, id} : Refusal(table, id, right, user);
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
