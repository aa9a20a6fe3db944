// What the options of `memlink import` say about the lists that it makes.
#include "tools/transfer/options.h"

#include <map>

#include "wire/list_options.h"

namespace memlink::transfer {

bool ListFlags::any() const { return *this != ListFlags(); }

Status ListFlags::Parse(ListOptions& options) const {
  const char* usual_maskformat = queue ? "t:8" : "0";
  std::map<std::string_view, std::string> given = {
      {"valuelen", valuelen.empty() ? "255" : valuelen},
      {"maskformat", maskformat.empty() ? usual_maskformat : maskformat},
      {"unique", unique ? "1" : ""},
      {"sorted", sorted ? "1" : ""},
      {"order", order},
      {"max", max},
      {"drop", drop},
      {"max_age", max_age},
      {"queue", queue ? "1" : ""},
      {"attempts", attempts}};
  return ParseStat([&](std::string_view name) { return given[name]; }, options);
}

}  // namespace memlink::transfer
