// A run of elements in the form in which lists hand it to a dump, and get it back.
#pragma once

#include <string_view>

namespace memlink {

struct Columns {
  int count = 0;
  int width = 0;  // The size of every value, or 0 if they differ.
  std::string_view masks;
  std::string_view sizes;  // A byte for each value if `width` is 0.
  std::string_view values;
};

}  // namespace memlink
