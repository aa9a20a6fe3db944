// Parses one line of JSON Lines into the members of its object.
#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "include/memlink/status.h"

namespace memlink::transfer {

class JsonLine {
 public:
  static constexpr size_t kMaxMembers = 64;

  enum class Kind : uint8_t {
    kBytes,    // A string, or {"base64":"..."}, decoded.
    kNumber,   // A whole number from 0 up, in digits.
    kNumbers,  // An array of signed numbers, also in strings, with colons between them.
    kBoolean,  // "1" or "0".
    kNull,
    kOther,
  };
  struct Member {
    std::string name;
    Kind kind = Kind::kOther;
    std::string text;
  };

  Status Parse(std::string_view line);
  // Null if the member is absent or null. It lives until the next Parse.
  const Member* Find(std::string_view name) const;

 private:
  class Events;

  std::vector<Member> members_;  // Those past count_ are kept for their memory.
  size_t count_ = 0;
};

}  // namespace memlink::transfer
