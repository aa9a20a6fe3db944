// The second half of an import: sends the checked rows to the server.
//
// A window has one batch for a list, and each step waits for all its answers. So no list gets rows
// after some that it has refused.
//
// A list that is built aside gets its rows under a key of the import's own, and is then
// renamed. An export's list is renamed at its end. A table's list may have rows anywhere, so those
// lists are renamed last.
#include "tools/transfer/import_writer.h"

#include <fmt/format.h>

#include <algorithm>

#include "base/interrupts.h"
#include "base/text.h"

namespace memlink::transfer {
namespace {

// So that a list does not stay aside for ever if the import is killed.
constexpr std::chrono::seconds kAsideLifetime = std::chrono::hours(48);

template <typename Test>
std::vector<const Batch*> Pick(const Window& window, Test test) {
  std::vector<const Batch*> batches;
  for (const Batch& batch : window) {
    if (test(batch)) batches.push_back(&batch);
  }
  return batches;
}

// Takes that many rows off the front of `rows`.
std::string_view TakeRows(std::string_view& rows, size_t count) {
  const std::string_view all = rows;
  for (Element element; count != 0; --count) TakeRow(rows, element);
  return all.substr(0, all.size() - rows.size());
}

}  // namespace

Status ImportWriter::Write(Spool& spool) {
  start_ = Clock::now();
  std::optional<Interrupts> interrupts;
  if (run_.builds_aside) {
    AsideKeys::Prefixes namespaces;
    MEMLINK_TRY(run_.link.ReadNamespaces(namespaces));
    aside_keys_.emplace(std::move(namespaces));
    interrupts.emplace(std::vector{SIGINT, SIGTERM, SIGHUP}, SA_RESTART);
  }
  Status status = spool.ForEach([&](const Window& window) {
    if (interrupts && Interrupts::caught() != 0) return Status(Code::kBusy);
    return WriteWindow(window);
  });
  if (status.ok() && run_.builds_aside && !plan_.is_export()) {
    status = spool.ForEach([&](const Window& window) {
      return Finish(Pick(window, [](const Batch&) { return true; }));
    });
  }
  if (!interrupts) return status;
  const int caught = Interrupts::caught();
  interrupts.reset();
  if (!status.ok()) RemoveAside(spool);
  if (caught != 0) raise(caught);
  return status;
}

Status ImportWriter::WriteWindow(const Window& window) {
  first_line_ = window.front().first_line;
  for (const Batch& batch : window)
    last_line_ = std::max(last_line_, batch.lines.empty() ? batch.first_line : batch.lines.back());
  run_.console.Progress([&] {
    return fmt::format("imported {} of {}", sent_, Counted(plan_.count().added(), "element"));
  });
  MEMLINK_TRY(CreateLists(window));
  MEMLINK_TRY(InsertRows(window));
  return Finish(Pick(window, [](const Batch& batch) { return batch.ends && !batch.appends; }));
}

std::string ImportWriter::DescribeStop() const {
  if (run_.builds_aside) {
    return fmt::format(
        "{}{}{}",
        has_renamed_ ? "some lists are imported whole, and the others are as they were"
                     : "nothing is imported",
        has_renamed_ && run_.if_exists != IfExists::kReplace
            ? "; --if-exists skip imports those others"
            : "",
        has_left_aside_ ? "; lists whose keys start with memlink-import: may stay for 48 hours"
                        : "");
  }
  if (!changed_anything_) return "nothing is imported";
  if (!run_.input.has_lines()) return "some lists have got all or some of their elements";
  return fmt::format(
      "imported: all before line {0}, perhaps some of lines {0} to {1}, and nothing after",
      first_line_, last_line_);
}

Status ImportWriter::CreateLists(const Window& window) {
  Batches batches = Pick(window, [](const Batch& batch) {
    return (!batch.declared || batch.begins) && !batch.appends;
  });
  const auto create = [&](const Batch& batch) {
    ListOptions options = batch.list.options;
    if (batch.gets_max_last()) options.max = 0;
    run_.link.Create(TargetOf(batch), options);
  };
  // A table's list may be there from an earlier window.
  MEMLINK_TRY(AskEach(batches, create, plan_.is_export() ? Code::kOk : Code::kExists));
  lists_ += batches.size();
  if (!run_.builds_aside) return {};
  return AskEach(batches, [&](const Batch& batch) {
    run_.link.Expire(TargetOf(batch), kAsideLifetime.count());
  });
}

Status ImportWriter::InsertRows(const Window& window) {
  const Batches batches = Pick(window, [](const Batch& batch) { return !batch.rows.empty(); });
  for (const Batch* batch : batches)
    run_.link.Append(TargetOf(*batch), batch->rows, run_.skip_duplicates);
  const std::vector<Answer> answers = Collect();
  for (size_t i = 0; i < batches.size(); ++i) {
    const Batch& batch = *batches[i];
    if (answers[i].status.code() == Code::kExists) {
      MEMLINK_TRY(InsertUntilRefused(batch));
      continue;
    }
    MEMLINK_TRY(Refusal(batch.lines.front(), batch, answers[i].status));
    MEMLINK_TRY(Count(batch, batch.lines.size(), answers[i].number));
  }
  return {};
}

// Sends ever smaller runs, to learn the duplicate's line.
Status ImportWriter::InsertUntilRefused(const Batch& batch) {
  std::string_view rows = batch.rows;
  size_t done = 0;
  for (size_t count = batch.lines.size(); done < batch.lines.size();) {
    count = std::min(count, batch.lines.size() - done);
    std::string_view rest = rows;
    run_.link.Append(TargetOf(batch), TakeRows(rest, count), /*skips_duplicates=*/false);
    Status status = Collect()[0].status;
    if (status.code() == Code::kExists && count > 1) {
      count /= 2;
      continue;
    }
    if (status.code() == Code::kExists) {
      status = {Code::kExists,
                fmt::format("{}; --skip-duplicates leaves such rows out", status.message())};
    }
    MEMLINK_TRY(Refusal(batch.lines[done], batch, status));
    rows = rest;
    done += count;
    MEMLINK_TRY(Count(batch, count, count));
  }
  return {};
}

Status ImportWriter::Count(const Batch& batch, uint64_t sent, uint64_t added) {
  sent_ += sent;
  run_.left_out.Add("already in their lists", sent - added);
  // If the list seems too full for what it took, another client has made room.
  const Status status = count_.Add(batch, added);
  return status.code() == Code::kFull ? Status() : status;
}

Status ImportWriter::Finish(Batches batches) {
  Batches capped = batches;
  std::erase_if(capped, [](const Batch* batch) { return !batch->gets_max_last(); });
  MEMLINK_TRY(AskEach(capped, [&](const Batch& batch) {
    run_.link.SetMax(TargetOf(batch), batch.list.options.max);
  }));
  if (run_.builds_aside) {
    // A list that had expired aside would have been made anew, without its first rows.
    if (Clock::now() - start_ > kAsideLifetime / 2)
      return BadArgument("an import that builds lists aside must end within 24 hours; split it");
    // A table's list may have been renamed with an earlier window.
    MEMLINK_TRY(AskEach(
        batches, [&](const Batch& batch) { run_.link.Expire(TargetOf(batch), 0); },
        plan_.is_export() ? Code::kOk : Code::kNoList));
    has_renamed_ = has_renamed_ || !batches.empty();
    MEMLINK_TRY(AskEach(batches, [&](const Batch& batch) {
      run_.link.Rename(TargetOf(batch), batch.list.key,
                       /*replace=*/batch.existed || !batch.declared);
    }));
  }
  // Last, so that no list expires under the import.
  std::erase_if(batches, [](const Batch* batch) { return batch->list.expires == 0; });
  return AskEach(batches,
                 [&](const Batch& batch) { run_.link.Expire(batch.list.key, batch.list.expires); });
}

void ImportWriter::RemoveAside(Spool& spool) {
  if (!changed_anything_) return;
  const Status status = spool.ForEach([&](const Window& window) {
    Batches batches =
        Pick(window, [&](const Batch& batch) { return batch.first_line <= last_line_; });
    return AskEach(
        batches, [&](const Batch& batch) { run_.link.Remove(TargetOf(batch)); }, Code::kNoList);
  });
  has_left_aside_ = !status.ok();
}

Status ImportWriter::AskEach(Batches& batches, FunctionRef<void(const Batch&)> ask,
                             Code tolerated) {
  for (const Batch* batch : batches) ask(*batch);
  const std::vector<Answer> answers = Collect();
  Batches done;
  for (size_t i = 0; i < batches.size(); ++i) {
    Status status = answers[i].status;
    if (status.ok()) done.push_back(batches[i]);
    if (status.code() == tolerated) continue;
    if (status.code() == Code::kExists) status = {Code::kExists, "another client has just made it"};
    MEMLINK_TRY(Refusal(batches[i]->first_line, *batches[i], status));
  }
  batches = std::move(done);
  return {};
}

std::vector<Answer> ImportWriter::Collect() {
  std::vector<Answer> answers = run_.link.Collect();
  for (const Answer& answer : answers) {
    if (answer.status.ok() || answer.status.code() == Code::kInternal) changed_anything_ = true;
  }
  return answers;
}

Status ImportWriter::Refusal(uint64_t line, const Batch& batch, const Status& status) const {
  if (status.ok()) return {};
  return {status.code(),
          run_.input.At(line, fmt::format("list {}: {}", Quote(batch.list.key), status.message()))};
}

}  // namespace memlink::transfer
