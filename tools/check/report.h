// memlink-check's output: a sentence for people or a JSON object for programs, one a line.
#pragma once

#include <cstdint>
#include <cstdio>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

namespace memlink::check {

class Report {
 public:
  struct Field {
    std::string_view name;
    std::variant<uint64_t, std::string> value;
  };
  using Fields = std::vector<Field>;

  Report(FILE* out, bool json) : out_(out), json_(json) {}

  // Stored bytes must have gone through Escape, in `sentence` and `fields` alike.
  void Say(std::string_view type, std::string_view sentence, const Fields& fields = {}) const;

 private:
  FILE* out_;
  bool json_;
};

}  // namespace memlink::check
