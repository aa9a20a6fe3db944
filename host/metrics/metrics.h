// The host's statistics, and the modules' metrics, in Prometheus's text format.
#pragma once

#include <string>

namespace memlink::host {

// For any thread. Throws std::bad_alloc.
std::string FormatMetrics(const std::string& user);

}  // namespace memlink::host
