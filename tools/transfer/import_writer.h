// The second half of an import: sends the checked rows to the server.
#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "tools/transfer/aside_keys.h"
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
  const ImportCount& count() const { return count_; }

 private:
  using Batches = std::vector<const Batch*>;
  using Clock = std::chrono::steady_clock;

  // The key of the list that gets the batch's rows.
  std::string TargetOf(const Batch& batch) const {
    return aside_keys_ ? aside_keys_->Of(batch.list.key) : batch.list.key;
  }

  Status WriteWindow(const Window& window);
  Status CreateLists(const Window& window);
  Status InsertRows(const Window& window);
  Status InsertUntilRefused(const Batch& batch);
  // The server has taken `added` of `sent` rows of the batch.
  Status Count(const Batch& batch, uint64_t sent, uint64_t added);
  // For lists that have all their rows.
  Status Finish(Batches batches);
  void RemoveAside(Spool& spool);

  // Sends the one request that `ask` queues for each batch. Those that get `tolerated` are taken
  // out of `batches`.
  Status AskEach(Batches& batches, FunctionRef<void(const Batch&)> ask, Code tolerated = Code::kOk);
  std::vector<Answer> Collect();
  Status Refusal(uint64_t line, const Batch& batch, const Status& status) const;

  const ImportRun& run_;
  const ImportPlan& plan_;
  std::optional<AsideKeys> aside_keys_;  // If it builds the lists aside.
  Clock::time_point start_;
  bool changed_anything_ = false;
  bool has_renamed_ = false;
  bool has_left_aside_ = false;
  // The stretch of the input that is being written.
  uint64_t first_line_ = 0;
  uint64_t last_line_ = 0;
  uint64_t lists_ = 0;
  uint64_t sent_ = 0;
  ImportCount count_;
};

}  // namespace memlink::transfer
