// One reading of the namespace file.
#include "engine/base/namespace_table.h"

namespace memlink {
namespace {

PrefixTree TreeOf(std::span<const Namespace> namespaces) {
  std::vector<PrefixTree::Entry> entries;
  entries.reserve(namespaces.size());
  for (const Namespace& space : namespaces) entries.push_back({space.prefix, space.id});
  return PrefixTree(entries);
}

}  // namespace

NamespaceTable::NamespaceTable(NamespaceFile file)
    : file_(std::move(file)), tree_(TreeOf(file_.namespaces)) {
  for (const Namespace& space : file_.namespaces) {
    by_id_[space.id] = &space;
    closed_[space.id] = space.names_users();
    for (const std::string& user : space.readers) rights_[user].may_read.set(space.id);
    for (const std::string& user : space.writers) {
      rights_[user].may_read.set(space.id);
      rights_[user].may_write.set(space.id);
    }
  }
  for (const std::string& user : file_.admins) rights_[user] = {closed_, closed_};
}

}  // namespace memlink
