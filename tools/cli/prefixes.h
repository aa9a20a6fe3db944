// The commands on all keys that have a prefix.
#pragma once

#include "tools/cli/commands.h"

namespace memlink::cli {

Result<> ShowKeys(const Context& context, client::KeySpace space);
// Unless it is told --yes, it counts the keys and asks on standard input first.
Result<> RemovePrefix(const Context& context);

}  // namespace memlink::cli
