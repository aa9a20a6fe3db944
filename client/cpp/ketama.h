// The ring of consistent hashing, point for point as libmemcached's weighted ketama builds it.
#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace memlink::client {

class Ring {
 public:
  struct Member {
    std::string name;
    uint32_t weight;
  };

  explicit Ring(std::span<const Member> members);

  // The index of the member that owns `key`.
  size_t Find(std::string_view key) const;

 private:
  // Each point's place and member, in order.
  std::vector<std::pair<uint32_t, uint32_t>> points_;
};

}  // namespace memlink::client
