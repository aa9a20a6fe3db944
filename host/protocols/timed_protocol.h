// Times requests, for the latency histograms and the slow-command log.
#pragma once

#include <memory>

#include "host/connections/connection.h"

namespace memlink::host {

// A protocol with a clock around it, so that the plain ones need none. A
// request's time is what the server spends on it and what it is deferred, but no wait for the
// client.
std::unique_ptr<Protocol> NewTimedProtocol(Connection& connection, Framing framing);

}  // namespace memlink::host
