// One reading of the namespace file: which namespace a key is in, and who may do what there.
#pragma once

#include <array>
#include <bitset>
#include <memory>
#include <span>
#include <string_view>
#include <unordered_map>

#include "base/prefix_tree.h"
#include "engine/base/namespace_file.h"

namespace memlink {

enum class Right { kRead, kWrite };

// It never changes, and so is thread-safe. To judge a request, it reads no Namespace: a thousand of
// those would not stay in the processor's cache.
class NamespaceTable {
 public:
  // Each namespace has its id by now. Throws std::bad_alloc.
  explicit NamespaceTable(NamespaceFile file);
  NamespaceTable(const NamespaceTable&) = delete;
  NamespaceTable& operator=(const NamespaceTable&) = delete;

  std::span<const Namespace> all() const { return file_.namespaces; }
  // The one with the longest prefix that the key has, or 0.
  NamespaceId Find(std::string_view key) const { return tree_.Find(key); }
  // Null if this table has no such namespace.
  const Namespace* WithId(NamespaceId id) const { return by_id_[id]; }

  // Until the file names a user, everybody is an admin.
  bool IsAdmin(std::string_view user) const {
    return !file_.names_users || file_.admins.contains(user);
  }
  bool Allows(std::string_view user, Right right, NamespaceId id) const {
    if (!closed_[id]) return true;
    const auto found = rights_.find(user);
    return found != rights_.end() &&
           (right == Right::kRead ? found->second.may_read : found->second.may_write)[id];
  }

 private:
  using Ids = std::bitset<kNamespaceIds>;
  struct Rights {
    Ids may_read;
    Ids may_write;
  };

  const NamespaceFile file_;
  const PrefixTree tree_;
  std::array<const Namespace*, kNamespaceIds> by_id_ = {};
  Ids closed_;  // Those that name users.
  std::unordered_map<std::string_view, Rights> rights_;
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
