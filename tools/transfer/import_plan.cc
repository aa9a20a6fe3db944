// The first half of an import: checks every row against the server's lists, and changes nothing.
#include "tools/transfer/import_plan.h"

#include <fmt/format.h>

#include <algorithm>
#include <chrono>
#include <ctime>

#include "base/text.h"
#include "wire/command_parser.h"

namespace memlink::transfer {
namespace {

constexpr size_t kWindowLists = 4096;
constexpr size_t kWindowBytes = 1 << 20;
// Well below what one request may carry, as the server locks the list for each.
constexpr size_t kBatchBytes = 128 << 10;

}  // namespace

Status ImportPlan::BeginList(uint64_t line, const ListHead& list) {
  declared_ = true;
  expired_ = list.expires != 0 && static_cast<time_t>(list.expires) <= std::time(nullptr);
  if (expired_) {
    run_.console.Warn(run_.input.At(
        line, fmt::format("list {} is left out, as its lifetime has passed", Quote(list.key))));
    return {};
  }
  uint64_t times_begun = 0;
  MEMLINK_TRY(begun_lists_.Add(list.key, 1, times_begun));
  if (times_begun != 0) {
    return run_.input.Refuse(
        line,
        fmt::format("list {} is in the input twice; its rows must be adjacent", Quote(list.key)));
  }
  Batch* batch = nullptr;
  MEMLINK_TRY(FindBatch(line, list, batch));
  batch->begins = true;
  return {};
}

Status ImportPlan::EndList(uint64_t line, const ListHead& list) {
  if (expired_) return {};
  Batch* batch = nullptr;
  MEMLINK_TRY(FindBatch(line, list, batch));
  batch->ends = true;
  batch->list.expires = list.expires;
  return {};
}

Status ImportPlan::Add(uint64_t line, const ListHead& list, const Element& element) {
  if (const Status status =
          CheckElement(list.options, element, /*may_be_short=*/list.options.queue);
      !status.ok()) {
    return run_.input.Refuse(line, status.message());
  }
  if (expired_) {
    run_.left_out.Add("of expired lists");
    return {};
  }
  Batch* batch = nullptr;
  MEMLINK_TRY(FindBatch(line, list, batch));
  window_bytes_ -= batch->rows.size();
  AppendRow(element, batch->rows);
  window_bytes_ += batch->rows.size();
  batch->lines.push_back(line);
  return window_bytes_ < kWindowBytes && batch->rows.size() < kBatchBytes ? Status() : Flush();
}

Status ImportPlan::FindBatch(uint64_t line, const ListHead& list, Batch*& batch) {
  if (last_place_ >= window_.size() || window_[last_place_].list.key != list.key) {
    if (window_.size() == kWindowLists && !places_.contains(list.key)) MEMLINK_TRY(Flush());
    const auto [place, is_new] = places_.try_emplace(list.key, window_.size());
    last_place_ = place->second;
    if (is_new) {
      std::string_view key;
      if (const Status status = ParseKey(list.key, key); !status.ok()) {
        return run_.input.Refuse(line, status.message());
      }
      Batch& added = window_.emplace_back();
      added.list = {list.key, list.options};
      added.first_line = line;
      added.declared = declared_;
    }
  }
  batch = &window_[last_place_];
  return {};
}

Status ImportPlan::Flush() {
  for (const Batch& batch : window_) run_.link.Stat(batch.list.key);
  const std::vector<Answer> stats = run_.link.Collect();
  Window kept;
  for (size_t i = 0; i < window_.size(); ++i) {
    Batch& batch = window_[i];
    MEMLINK_TRY(CheckAgainst(stats[i], batch));
    if (batch.existed && run_.if_exists == IfExists::kSkip) {
      run_.left_out.Add("of lists that exist", batch.lines.size());
      continue;
    }
    LeaveOutAged(batch);
    MEMLINK_TRY(CheckUnique(batch));
    MEMLINK_TRY(Count(batch));
    kept.push_back(std::move(batch));
  }
  if (spool_ != nullptr && !kept.empty()) MEMLINK_TRY(spool_->Add(kept));
  window_.clear();
  places_.clear();
  window_bytes_ = 0;
  run_.console.Progress(
      [&] { return run_.input.DescribeProgress(count_.added() + run_.left_out.total()); });
  return {};
}

Status ImportPlan::CheckAgainst(const Answer& stat, Batch& batch) const {
  if (stat.status.code() == Code::kNoList) return {};
  MEMLINK_TRY(stat.status);
  batch.existed = true;
  if (run_.if_exists == IfExists::kFail) {
    return {Code::kExists,
            run_.input.At(batch.first_line,
                          fmt::format("list {} exists; give --if-exists skip, replace or append",
                                      Quote(batch.list.key)))};
  }
  if (run_.if_exists != IfExists::kAppend) return {};
  batch.appends = true;
  MEMLINK_TRY(ReadStat(stat, batch.list, batch.old_count));
  batch.list.expires = 0;
  std::string_view rows = batch.rows;
  for (const uint64_t line : batch.lines) {
    Element element;
    TakeRow(rows, element);
    if (const Status status = CheckElement(batch.list.options, element, /*may_be_short=*/true);
        !status.ok()) {
      return run_.input.Refuse(
          line, fmt::format("list {} exists, and {}", Quote(batch.list.key), status.message()));
    }
  }
  return {};
}

// The server would take such rows, and remove them within a second.
void ImportPlan::LeaveOutAged(Batch& batch) const {
  const ListOptions& options = batch.list.options;
  if (options.max_age_ms == 0) return;
  const int64_t now_ms =
      std::chrono::system_clock::now().time_since_epoch() / std::chrono::milliseconds(1);
  const std::string all_rows = std::exchange(batch.rows, {});
  std::string_view rows = all_rows;
  for (const uint64_t line : std::exchange(batch.lines, {})) {
    Element element;
    TakeRow(rows, element);
    Splitter fields(element.mask, ':');
    for (int i = 1; i < std::abs(options.order[0]); ++i) fields.Next();
    const int64_t time = ParseInteger<int64_t>(fields.Next()).value_or(options.queue ? now_ms : 0);
    if (now_ms - time > static_cast<int64_t>(options.max_age_ms)) {
      run_.left_out.Add("older than max_age");
      continue;
    }
    AppendRow(element, batch.rows);
    batch.lines.push_back(line);
  }
}

// Only within the batch. The server finds the duplicates that are further apart.
Status ImportPlan::CheckUnique(const Batch& batch) const {
  if (!batch.list.options.unique || run_.skip_duplicates || batch.lines.size() < 2) return {};
  std::unordered_map<std::string_view, uint64_t> seen(batch.lines.size());
  std::string_view rows = batch.rows;
  for (const uint64_t line : batch.lines) {
    Element element;
    TakeRow(rows, element);
    const auto [earlier, is_new] = seen.try_emplace(element.value, line);
    if (is_new) continue;
    return run_.input.Refuse(
        line,
        fmt::format("the unique list {} has the value {} {}already; "
                    "--skip-duplicates leaves such rows out",
                    Quote(batch.list.key), Quote(element.value),
                    run_.input.has_lines() ? fmt::format("from line {} ", earlier->second) : ""));
  }
  return {};
}

Status ImportPlan::Count(const Batch& batch) {
  Status status = count_.Add(batch, batch.lines.size());
  if (status.code() != Code::kFull) return status;
  // Only the server knows how many of the rows are duplicates.
  if (run_.skip_duplicates && batch.list.options.unique) return {};
  return run_.input.Refuse(
      batch.first_line,
      fmt::format("list {} would get more elements than its max of {}, and drops none",
                  Quote(batch.list.key), batch.list.options.max));
}

}  // namespace memlink::transfer
