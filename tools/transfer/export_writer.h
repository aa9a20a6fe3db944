// Turns lists into the text of an export, in some format.
#pragma once

#include <string>

#include "tools/transfer/list_data.h"

namespace memlink::transfer {

// Gathers lines in text(), which the caller may empty at any time.
class ExportWriter {
 public:
  virtual ~ExportWriter() = default;

  virtual void AddList(const ListHead& list) = 0;
  // These two are about the last list.
  virtual void AddElement(const Element& element) = 0;
  virtual void MarkChanged() = 0;
  virtual void End() = 0;

  std::string& text() { return text_; }
  uint64_t lists() const { return lists_; }
  uint64_t elements() const { return elements_; }

 protected:
  std::string text_;
  uint64_t lists_ = 0;
  uint64_t elements_ = 0;
};

}  // namespace memlink::transfer
