// The first half of an import: checks every row against the server's lists, and changes nothing.
#include "tools/transfer/import_plan.h"

#include <fmt/format.h>

#include <algorithm>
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
  if (places_.contains(list.key)) {
    return run_.input.Refuse(line, fmt::format("list {} is in the input twice", Quote(list.key)));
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
  if (const Status status = CheckElement(list.options, element); !status.ok()) {
    return run_.input.Refuse(line, status.message());
  }
  if (expired_) {
    ++skipped_elements_;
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
      skipped_elements_ += batch.lines.size();
      continue;
    }
    MEMLINK_TRY(CheckUnique(batch));
    elements_ += batch.lines.size();
    kept.push_back(std::move(batch));
  }
  if (spool_ != nullptr && !kept.empty()) MEMLINK_TRY(spool_->Add(kept));
  window_.clear();
  places_.clear();
  window_bytes_ = 0;
  run_.console.Progress([&] {
    const int percent = run_.input.percent();
    return fmt::format("checked {}{}", Counted(elements_ + skipped_elements_, "element"),
                       percent < 0 ? "" : fmt::format(" ({}%)", std::min(percent, 100)));
  });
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
  uint64_t count = 0;
  MEMLINK_TRY(ReadStat(stat, batch.list, count));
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
        line, fmt::format("the unique list {} has the value {} from line {} already; "
                          "--skip-duplicates leaves such rows out",
                          Quote(batch.list.key), Quote(element.value), earlier->second));
  }
  return {};
}

}  // namespace memlink::transfer
