// Computes a list's `digest` from its rows, as docs/internals/formats.md defines it.
#pragma once

#include <cstdint>

#include "base/bytes.h"
#include "tools/transfer/list_data.h"

namespace memlink::transfer {

class ListDigest {
 public:
  explicit ListDigest(const ListHead& list);

  void Add(const Element& element);
  uint64_t value() const;

 private:
  ListOptions options_;
  uint64_t description_;
  uint64_t count_ = 0;
  uint64_t number_ = 0;
  Buffer stored_;
};

}  // namespace memlink::transfer
