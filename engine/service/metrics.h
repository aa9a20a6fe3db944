// The engine's statistics as metrics for Prometheus.
#pragma once

#include <string>

#include "engine/base/stat_writer.h"

namespace memlink {

// Writes one group of `stats`.
using StatSource = FunctionRef<void(std::string_view group, StatWriter write)>;

// Every name and label is the server's own, but for slaves' addresses, queues' keys and namespaces'
// prefixes. Throws std::bad_alloc.
std::string FormatEngineMetrics(StatSource source);

}  // namespace memlink
