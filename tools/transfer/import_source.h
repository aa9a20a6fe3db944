// What the steps of an import need to know of where its elements come from.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "base/text.h"

namespace memlink::transfer {

// A *line* is a place in the input, and lines only rise. A source that is no file makes them up.
class ImportSource {
 public:
  // Whether its lines mean something to the user.
  virtual bool has_lines() const = 0;
  // The cause, after the source's name and perhaps the line.
  virtual std::string At(uint64_t line, std::string_view cause) const = 0;
  // For the line of progress, once `checked` elements have been checked.
  virtual std::string DescribeProgress(uint64_t checked) const = 0;

  Status Refuse(uint64_t line, std::string_view cause) const {
    return BadArgument(At(line, cause));
  }

 protected:
  ~ImportSource() = default;
};

}  // namespace memlink::transfer
