// Sends calls again that met a move or a failover, and keeps the order of each key's calls.
#pragma once

#include "client/cpp/directory.h"

namespace memlink::client {

// What places an item with this key. For a list command that is sent as a key, it is the list's.
std::string_view SubjectOfItem(std::string_view key);
inline std::string_view SubjectOf(const Call& call) {
  return call.spec->needs_lists() ? call.key() : SubjectOfItem(call.key());
}

// `calls` have keys, and were settled by the masters that `directory` has now. They stay settled.
void RepeatRefused(std::span<Call* const> calls, Directory& directory);

}  // namespace memlink::client
