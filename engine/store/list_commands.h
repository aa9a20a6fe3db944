// Runs a command on the elements of the list that it names.
#pragma once

#include <cstdint>

#include "engine/base/namespace_table.h"
#include "engine/list/list.h"

namespace memlink {

// Where a command's answer goes.
struct Answer {
  ReplySink& sink;
  uint64_t& number;
  const Viewer* viewer = nullptr;  // Of a command that lists keys, if not all may be shown.
};

// For a write that no client has sent.
class NoReply final : public ReplySink {
  void Clear() override {}
  void AddRows(const ListOptions& /*options*/, std::span<const Element> /*rows*/) override {}
  void AddMergedRow(uint64_t /*place*/, const ListOptions& /*options*/,
                    const Element& /*row*/) override {}
  void AddLine(std::string_view /*line*/) override {}
};

// For the ON_LIST commands of the table. Both throw std::bad_alloc.
Status ReadElements(const List& list, const Command& command, uint64_t now_ms, Answer answer,
                    Budget& budget);
// A write that would add an element fails with `room`, unless that is ok.
Status WriteElements(List& list, const Command& command, const Status& room, Answer answer,
                     Budget& budget, FunctionRef<Status(const Command& logged)> commit);

}  // namespace memlink
