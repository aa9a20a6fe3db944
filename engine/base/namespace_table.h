// One reading of the namespace file: which namespace a key is in, and who may do what there.
#pragma once

#include <memory>
#include <span>
#include <string_view>

#include "base/prefix_tree.h"
#include "engine/base/namespace_file.h"

namespace memlink {

enum class Right { kRead, kWrite };

// It never changes, and so is thread-safe.
class NamespaceTable {
 public:
  // Throws std::bad_alloc.
  explicit NamespaceTable(NamespaceFile file)
      : file_(std::move(file)), tree_(PrefixesOf(file_.namespaces)) {}
  NamespaceTable(const NamespaceTable&) = delete;
  NamespaceTable& operator=(const NamespaceTable&) = delete;

  std::span<const Namespace> all() const { return file_.namespaces; }
  // The one with the longest prefix that the key has, or null.
  const Namespace* Find(std::string_view key) const {
    const std::optional<size_t> place = tree_.Find(key);
    return place ? &file_.namespaces[*place] : nullptr;
  }

  // Until the file names a user, everybody is an admin.
  bool IsAdmin(std::string_view user) const {
    return !file_.names_users || file_.admins.contains(user);
  }
  // Null stands for the keys outside all namespaces.
  bool Allows(std::string_view user, Right right, const Namespace* space) const {
    return space == nullptr || !space->names_users() || space->writers.contains(user) ||
           (right == Right::kRead && space->readers.contains(user)) || IsAdmin(user);
  }

 private:
  static std::vector<std::string_view> PrefixesOf(std::span<const Namespace> namespaces) {
    std::vector<std::string_view> prefixes;
    prefixes.reserve(namespaces.size());
    for (const Namespace& space : namespaces) prefixes.emplace_back(space.prefix);
    return prefixes;
  }

  const NamespaceFile file_;
  const PrefixTree tree_;
};

// Somebody who is shown many keys. Without a table, that is all of them.
struct Viewer {
  std::shared_ptr<const NamespaceTable> table;
  std::string_view user;

  bool MayRead(std::string_view key) const {
    return !table || table->Allows(user, Right::kRead, table->Find(key));
  }
};

}  // namespace memlink
