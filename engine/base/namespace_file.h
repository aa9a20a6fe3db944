// The file that the setting `namespace_file` names.
#pragma once

#include <cstdint>
#include <set>
#include <string>
#include <vector>

#include "include/memlink/status.h"

namespace memlink {

inline constexpr size_t kMaxNamespaces = 1000;
inline constexpr size_t kMaxNamedUsers = 10'000;
inline constexpr uint64_t kNoQuota = UINT64_MAX;

// What lists and items remember their namespace by. 0 is for the keys outside all namespaces.
using NamespaceId = uint16_t;
// There is room for the namespaces of two files, as the old ids stay in use during a recount.
inline constexpr int kNamespaceIdBits = 11;
inline constexpr size_t kNamespaceIds = size_t{1} << kNamespaceIdBits;

using Users = std::set<std::string, std::less<>>;

// A section of the file.
struct Namespace {
  std::string prefix;
  uint64_t list_memory_max = kNoQuota;
  uint64_t cache_size = kNoQuota;
  Users readers;
  Users writers;
  NamespaceId id = 0;  // Namespaces::Install gives it.

  bool names_users() const { return !readers.empty() || !writers.empty(); }
};

struct NamespaceFile {
  Users admins;
  std::vector<Namespace> namespaces;  // In the order of their prefixes.
  bool names_users = false;
};

// A client may name any path, so an error shows nothing of a file that is of another kind.
// Throws std::bad_alloc.
Status ReadNamespaceFile(const std::string& path, NamespaceFile& file);

}  // namespace memlink
