// Lets modules prepare for the requests in a connection's input, each of which they are shown once.
#pragma once

#include "host/connections/connection.h"
#include "host/process/host.h"

namespace memlink::host {

class PrefetchWindow {
 public:
  // At the start of a request. It does nothing if the modules have been shown that one.
  void Show(Connection& connection) {
    const std::string_view input = connection.input();
    if (input.size() > unseen_bytes_) return;
    size_t seen = input.size();
    const abi::InputAhead ahead{input.data(), input.size(), &seen, &rest_};
    Announce(abi::Event::kInputAhead, &connection, &ahead);
    unseen_bytes_ = input.size() - seen;
  }
  // Before more input is read.
  void Reset() { unseen_bytes_ = SIZE_MAX; }

 private:
  size_t unseen_bytes_ = SIZE_MAX;  // At the end of the input.
  abi::InputAhead::Rest rest_;
};

}  // namespace memlink::host
