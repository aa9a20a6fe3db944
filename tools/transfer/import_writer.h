// The second half of an import: sends the checked rows to the server.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "tools/transfer/import_plan.h"
#include "tools/transfer/spool.h"

namespace memlink::transfer {

class ImportWriter {
 public:
  ImportWriter(const ImportRun& run, const ImportPlan& plan) : run_(run), plan_(plan) {}

  Status Write(Spool& spool);

  // What the server has after a failure.
  std::string DescribeStop() const;
  uint64_t lists() const { return lists_; }
  uint64_t elements() const { return elements_; }
  uint64_t duplicates() const { return duplicates_; }

 private:
  Status RemoveTableLists(const Window& window);
  Status CreateLists(const Window& window);
  Status InsertRows(const Window& window);
  Status InsertOneByOne(const Batch& batch);
  Status InsertUntilRefused(const Batch& batch);
  Status SetLifetimes(const Window& window);

  std::vector<Answer> Collect();
  Status Refusal(uint64_t line, const Batch& batch, const Status& status) const;

  const ImportRun& run_;
  const ImportPlan& plan_;
  bool changed_anything_ = false;
  // The stretch of the input that is being written.
  uint64_t first_line_ = 0;
  uint64_t last_line_ = 0;
  uint64_t lists_ = 0;
  uint64_t elements_ = 0;
  uint64_t duplicates_ = 0;
};

}  // namespace memlink::transfer
