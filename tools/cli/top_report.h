// What `memlink top` says about a server, from two samples of its statistics.
#pragma once

#include "client/cpp/include/memlink/client.h"

namespace memlink::cli {

struct Sample {
  std::chrono::steady_clock::time_point time;
  client::Fields general;
  client::Fields persist;
  client::Fields sync;
  client::Fields queues;
  client::Fields namespaces;
};

client::Result<Sample> TakeSample(client::Client& client);

// Rates are unknown if the two are the same sample, or the server restarted between them.
std::string FormatReport(std::string_view address, const Sample& before, const Sample& now);
std::string JsonReport(const Sample& before, const Sample& now);

}  // namespace memlink::cli
