// Lists and elements on their way between a file and a server.
#include "tools/transfer/list_data.h"

#include <fmt/format.h>

#include <algorithm>
#include <ctime>

#include "base/text.h"
#include "wire/fields.h"
#include "wire/lifetime.h"
#include "wire/list_options.h"

namespace memlink::transfer {

Status CheckElement(const ListOptions& options, const Element& element, bool may_be_short) {
  const std::string_view value = element.value;
  if (value.empty()) return BadArgument("the value is empty, but needs at least 1 byte");
  if (options.valuelen == 0 && !ParseInteger(value)) {
    return BadArgument(fmt::format("the value is {}, but the list holds decimal integers up to {}",
                                   Quote(value), UINT64_MAX));
  }
  if (options.valuelen != 0 && value.size() > options.valuelen) {
    return BadArgument(fmt::format("the value {} has {} bytes, but the list's valuelen is {}",
                                   Quote(value), value.size(), options.valuelen));
  }
  if (element.mask == "*") return {};
  const auto slots = std::count(element.mask.begin(), element.mask.end(), ':') + 1;
  if (slots > options.field_count || (slots < options.field_count && !may_be_short)) {
    return BadArgument(fmt::format("the mask {} does not have the fields of maskformat {}",
                                   Quote(element.mask), FormatMaskFormat(options)));
  }
  Splitter fields(element.mask, ':');
  for (int i = 0; !fields.done(); ++i) {
    const std::string_view field = fields.Next();
    const FieldFormat format = options.fields[i];
    if (ParseInteger<int64_t>(field) && ParseField(format, field, 0)) continue;
    return BadArgument(fmt::format("mask field {} is {}, but maskformat {} allows it {}{}{}", i + 1,
                                   Quote(field), FormatMaskFormat(options), format.lowest(),
                                   format.lowest() < 0 ? ".." : "-", format.highest()));
  }
  return {};
}

Status ParseExpires(std::string_view name, std::string_view text, uint64_t& expires) {
  if (ParseInteger(text) ? !ParseInteger<uint32_t>(text) : !ParseSpan(text)) {
    return BadArgument(fmt::format(R"({} must be a Unix time up to {}, or a span such as "90d")",
                                   name, UINT32_MAX));
  }
  Command command;
  MEMLINK_TRY(ParseListLifetime(text, command));
  expires = command.is_span ? EndOfSpan(command, std::time(nullptr)) : command.exptime;
  return {};
}

void AppendRow(const Element& element, std::string& rows) {
  const fmt::format_int size(element.value.size());
  rows.append(size.data(), size.size());
  rows += ' ';
  rows += element.value;
  rows += ' ';
  rows += element.mask;
  rows += element.tagged ? " del\r\n" : "\r\n";
}

bool TakeRow(std::string_view& rows, Element& element) {
  const size_t space = rows.find(' ');
  const std::optional<uint64_t> size = ParseInteger(rows.substr(0, space));
  if (!size || space == std::string_view::npos || *size > kMaxValueBytes) return false;
  const size_t mask = space + *size + 2;
  const size_t end = rows.find("\r\n", mask);
  if (end == std::string_view::npos) return false;
  element.value = rows.substr(space + 1, *size);
  element.mask = rows.substr(mask, end - mask);
  element.tagged = element.mask.ends_with(" del");
  if (element.tagged) element.mask.remove_suffix(4);
  rows.remove_prefix(end + 2);
  return true;
}

}  // namespace memlink::transfer
