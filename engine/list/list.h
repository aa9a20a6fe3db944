// One list, with the meaning that the protocol gives to each operation. No I/O, no threads.
#pragma once

#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

#include "base/function_ref.h"
#include "engine/list/budget.h"
#include "engine/list/filter.h"
#include "engine/list/sequence.h"

namespace memlink {

// A write calls this once it is sure to succeed. If this fails, the write returns its status.
using Commit = FunctionRef<Status()>;

// Values are in their stored form (see Schema::ParseValue). An operation that fails, or throws
// std::bad_alloc, leaves the elements as they were. Const methods may run together.
class List {
 public:
  // The schema must outlive the list.
  explicit List(const Schema* schema) : sequence_(schema) {}

  const Schema& schema() const { return sequence_.schema(); }
  Sequence& sequence() { return sequence_; }
  const Sequence& sequence() const { return sequence_; }

  Status Insert(std::span<const Element> rows, uint64_t position, Budget& budget, Commit commit);
  // The rows that Insert would take if they came one by one.
  Status LeaveOutDuplicates(std::span<const Element> rows, Budget& budget,
                            std::vector<Element>& rest) const;
  // Changes and moves the value's element, or else fails with kNoValue, which has no message.
  Status Overwrite(std::string_view value, MaskChange change, uint64_t position, Budget& budget,
                   Commit commit);
  // These four act on the first element with the value whose mask passes `condition`, if given.
  Status Remove(std::string_view value, Budget& budget, Commit commit,
                const Filter* condition = nullptr);
  Status Move(std::string_view value, uint64_t position, Budget& budget, Commit commit,
              const Filter* condition = nullptr);
  // Also tags and restores, the tag being a bit of the mask.
  Status ChangeMask(std::string_view value, MaskChange change, Budget& budget, Commit commit,
                    const Filter* condition = nullptr);
  Status Adjust(std::string_view value, const Deltas& deltas, ReplySink& sink, Budget& budget,
                Commit commit, const Filter* condition = nullptr);
  // Remove in two steps: how many elements come before that one, and the removal by that number.
  Status Locate(std::string_view value, Budget& budget, const Filter* condition,
                uint64_t& rank) const;
  Status RemoveAt(uint64_t rank, Commit commit, const Filter* condition);
  // These two do not commit if they find nothing to remove. Pop takes the visible elements or all.
  Status Pop(bool from_tail, uint64_t count, ReplySink& sink, Budget& budget, Commit commit,
             Selection selection = Selection::kVisible);
  Status RemoveAll(const Filter& filter, uint64_t& removed, Budget& budget, Commit commit);
  // How many elements are beyond `max` and to be dropped.
  uint64_t SurplusUnder(const ListOptions& options) const;
  void DropSurplus();
  // Fails with kSlow unless the budget covers inserting or erasing so many elements.
  Status SpendOnChanges(uint64_t count, Budget& budget) const;

  // For a queue; see list_queue.cc. Claim does not commit if no job is due.
  Status Claim(const Command& claim, ReplySink& sink, uint64_t& taken, Budget& budget,
               Commit commit);
  // Makes every job due so much earlier.
  Status Rewind(uint64_t milliseconds, Budget& budget, Commit commit);
  // The time of the first visible job, if there is one.
  std::optional<uint64_t> FirstDueTime() const;
  std::optional<uint64_t> LastDueTime() const;
  uint64_t CountDue(uint64_t now_ms) const;

  // The first element with this value, tagged or not.
  Status Get(std::string_view value, Budget& budget, Element& element) const;
  Status Range(const Filter& filter, bool backwards, uint64_t from, uint64_t count, ReplySink& sink,
               Budget& budget) const;
  Status Next(std::string_view value, const Filter& filter, bool backwards, uint64_t count,
              ReplySink& sink, Budget& budget) const;
  Status Count(const Filter& filter, uint64_t& count, Budget& budget) const;
  Status Rank(std::string_view value, const Filter& filter, bool backwards, uint64_t& rank,
              Budget& budget) const;

 private:
  Status Find(std::string_view value, Budget& budget, Place& place,
              const Filter* condition = nullptr) const;
  uint64_t MaskAt(Place place) const { return sequence_.block(place.block).mask(place.index); }
  // Gives the element at `source` the mask of `changed`. It moves to where the list's order puts
  // it, or else to `position` if there is one.
  Status Change(Place source, const Element& changed, std::optional<uint64_t> position,
                Budget& budget, Commit commit);
  // The gap on one side of a value, which a sorted list need not hold.
  Status FindGapBeside(std::string_view value, bool after, Budget& budget, Place& gap) const;
  Place GapAt(uint64_t position) const;
  // Calls `found` for each row whose value is in the list or in an earlier row, in any order.
  Status FindDuplicates(std::span<const Element> rows, Budget& budget,
                        FunctionRef<void(size_t row)> found) const;
  bool FindsValuesQuickly() const { return sequence_.has_index() || schema().options().sorted; }
  // The rows stay if `commit` agrees, which is asked once they are in.
  Status InsertIf(std::span<const Element> rows, uint64_t position, bool must_be_new,
                  Budget& budget, Commit commit);
  // Whatever the outcome, `inserted` says how many rows are in, and `last` where the last is.
  Status InsertRows(std::span<const Element> rows, uint64_t position, bool must_be_new,
                    Budget& budget, size_t& inserted, Place& last);

  Sequence sequence_;
};

}  // namespace memlink
