// Reads the rows that `minsert` carries.
#include "engine/list/rows.h"

#include <fmt/format.h>

#include "base/text.h"

namespace memlink {

Status Rows::Parse(const Schema& schema, std::string_view text, uint64_t now_ms) {
  while (!text.empty()) {
    if (const Status status = ParseRow(schema, text, now_ms); !status.ok()) {
      return {status.code(), fmt::format("row {}: {}", elements_.size() + 1, status.message())};
    }
  }
  // Only now have the integers stopped moving.
  for (size_t i = 0; i < integers_.size(); ++i) elements_[i].value = integers_[i].view();
  return {};
}

Status Rows::ParseRow(const Schema& schema, std::string_view& text, uint64_t now_ms) {
  const size_t space = text.find(' ');
  const std::optional<uint64_t> size = ParseInteger(text.substr(0, space));
  if (!size || space == std::string_view::npos) {
    return BadArgument(fmt::format("expected <bytes> <value> <mask>, not {}", Quote(text)));
  }
  text.remove_prefix(space + 1);
  if (*size >= text.size() || text[*size] != ' ') {
    return BadArgument(fmt::format("expected a space and a mask after a value of {} bytes", *size));
  }
  Element element{};
  IntegerValue integer;
  MEMLINK_TRY(schema.ParseValue(text.substr(0, *size), integer, element.value));
  text.remove_prefix(*size + 1);

  std::string_view line = text.substr(0, text.find('\n'));
  text.remove_prefix(std::min(text.size(), line.size() + 1));
  if (line.ends_with('\r')) line.remove_suffix(1);
  if (line.size() > 4 && IsWord(line.substr(line.size() - 4), " del")) {
    element.mask = kTagBit;
    line.remove_suffix(4);
  }
  if (line.empty()) return BadArgument("the mask is missing; use * for none");
  MaskChange mask;
  MEMLINK_TRY(schema.ParseMask(line, now_ms, mask));
  element.mask |= schema.MaskOfNew(mask, now_ms);
  has_short_mask_ = has_short_mask_ || schema.IsShort(line);

  if (schema.is_integer()) integers_.push_back(integer);
  elements_.push_back(element);
  return {};
}

}  // namespace memlink
