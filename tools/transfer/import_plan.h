// The first half of an import: checks every row against the server's lists, and changes nothing.
#pragma once

#include <cstdint>
#include <string>
#include <unordered_map>

#include "tools/transfer/console.h"
#include "tools/transfer/import_count.h"
#include "tools/transfer/import_source.h"
#include "tools/transfer/key_counts.h"
#include "tools/transfer/link.h"
#include "tools/transfer/list_data.h"
#include "tools/transfer/spool.h"
#include "tools/transfer/tally.h"

namespace memlink::transfer {

enum class IfExists : uint8_t { kFail, kSkip, kReplace, kAppend };

// What both halves of an import work with.
struct ImportRun {
  Link& link;
  Console& console;
  const ImportSource& input;
  Tally& left_out;  // Elements.
  IfExists if_exists;
  bool skip_duplicates;
  bool builds_aside;  // Each list appears whole, or not at all.
};

// Groups the rows of each stretch of the input by list, so it never holds more than one stretch
// in memory.
class ImportPlan final : public ListSink {
 public:
  // `spool` gets what is to be written. It is null for a dry run.
  ImportPlan(const ImportRun& run, Spool* spool) : run_(run), spool_(spool) {}

  Status BeginList(uint64_t line, const ListHead& list) override;
  Status EndList(uint64_t line, const ListHead& list) override;
  Status Add(uint64_t line, const ListHead& list, const Element& element) override;
  // Ends a stretch. Call it after the last row.
  Status Flush();

  const ImportCount& count() const { return count_; }
  // Whether the input is an export, and not a table.
  bool is_export() const { return declared_; }

 private:
  Status FindBatch(uint64_t line, const ListHead& list, Batch*& batch);
  Status CheckAgainst(const Answer& stat, Batch& batch) const;
  void LeaveOutAged(Batch& batch) const;
  Status CheckUnique(const Batch& batch) const;
  Status Count(const Batch& batch);

  const ImportRun& run_;
  Spool* spool_;
  Window window_;
  std::unordered_map<std::string, size_t> places_;  // In window_, by key.
  size_t last_place_ = 0;
  size_t window_bytes_ = 0;
  bool declared_ = false;
  bool expired_ = false;  // The export's current list is past its lifetime.
  KeyCounts begun_lists_;
  ImportCount count_;
};

}  // namespace memlink::transfer
