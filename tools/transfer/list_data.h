// Lists and elements on their way between a file and a server.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "include/memlink/command.h"
#include "include/memlink/status.h"

namespace memlink::transfer {

// A list without its elements.
struct ListHead {
  std::string key;
  ListOptions options;
  uint64_t expires = 0;  // A Unix time, or 0.
};

// In the protocol's text: an integer is decimal, and a mask is `3:1` or `*`.
struct Element {
  std::string_view value;
  std::string_view mask;
  bool tagged = false;
};

// Takes what a reader finds in a file. `line` is where it was found, and errors name it.
class ListSink {
 public:
  // An export has each list's elements together, between these two calls. Other tables have
  // neither.
  virtual Status BeginList(uint64_t line, const ListHead& list) = 0;
  virtual Status EndList(uint64_t line, const ListHead& list) = 0;
  virtual Status Add(uint64_t line, const ListHead& list, const Element& element) = 0;

 protected:
  ~ListSink() = default;
};

// Refuses what the server would. A mask must have every field, unless `may_be_short`.
Status CheckElement(const ListOptions& options, const Element& element, bool may_be_short = false);

// A Unix time, 0, or a span from now. Unlike in `expire`, a small number is a Unix time too. The
// error calls the text `name`.
Status ParseExpires(std::string_view name, std::string_view text, uint64_t& expires);

// Rows in the text that `minsert` takes, which is also a compact way to hold them.
void AppendRow(const Element& element, std::string& rows);
// Takes the first row off `rows`. False if there is none.
bool TakeRow(std::string_view& rows, Element& element);

}  // namespace memlink::transfer
