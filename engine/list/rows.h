// Reads the rows that `minsert` carries.
#pragma once

#include <string_view>
#include <vector>

#include "engine/list/schema.h"

namespace memlink {

class Rows {
 public:
  // Each row is `<bytes> <value> <mask>`, then ` del` if it is tagged, then a line end, which the
  // last row may lack. The elements point into `text` or into this object.
  Status Parse(const Schema& schema, std::string_view text, uint64_t now_ms);

  std::span<const Element> elements() const { return elements_; }
  bool has_short_mask() const { return has_short_mask_; }

 private:
  Status ParseRow(const Schema& schema, std::string_view& text, uint64_t now_ms);

  std::vector<Element> elements_;
  std::vector<IntegerValue> integers_;
  bool has_short_mask_ = false;
};

}  // namespace memlink
