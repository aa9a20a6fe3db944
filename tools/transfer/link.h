// Pipelines a transfer's requests, and reads the replies that describe a list.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "tools/transfer/list_data.h"

namespace memlink::transfer {

struct Answer {
  Status status;
  std::string body;
};

class Link {
 public:
  // Queues a request. `data` must live until Collect.
  void Ask(std::string line, std::string_view data = {});
  // Sends the queued requests, and gives an answer for each. It fails only if the connection does.
  Status Collect(std::vector<Answer>& answers);
};

// The value among `name value` lines, or an empty text.
std::string_view FindValue(std::string_view lines, std::string_view name);
// Fills in all of `list` but its key from the reply to `stat`.
Status ReadStat(std::string_view lines, ListHead& list, uint64_t& count);

}  // namespace memlink::transfer
