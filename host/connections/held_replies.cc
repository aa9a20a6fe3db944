// The replies that a connection holds back until their writes are on disk, or on slaves.
#include "host/connections/held_replies.h"

#include <algorithm>

#include "base/guarded.h"
#include "base/text.h"
#include "host/connections/worker.h"
#include "host/process/host.h"

namespace memlink::host {
namespace {

// Of one connection. Further replies gather in the last batch, until the first has finished.
constexpr size_t kMaxSubmittedBatches = 8;

}  // namespace

bool HeldReplies::IsAwaited() const {
  return std::ranges::any_of(
      batches_, [](const Batch& batch) { return batch.is_submitted && !batch.is_finished; });
}

void HeldReplies::Open(const abi::ReplyToHold& reply, const ReplyTag& tag, uint64_t start) {
  std::list<Batch> fresh;
  const bool joins =
      !batches_.empty() && !batches_.back().is_submitted && batches_.back().terms == reply.terms;
  Batch& batch = joins ? batches_.back() : fresh.emplace_back(connection_, reply.terms);
  // All that may fail comes before the first change.
  if (batch.replies.size() == batch.replies.capacity()) {
    batch.lines.reserve(4 * batch.replies.size() + 1);
    batch.replies.reserve(4 * batch.replies.size() + 1);
  }
  batch.lines.push_back(reply.line);
  batch.replies.push_back({start, start, tag, reply.error_start, nullptr});
  batches_.splice(batches_.end(), fresh);
  ++count_;
  is_open_ = true;
}

void HeldReplies::Submit() noexcept {
  size_t number = 0;
  for (Batch& batch : batches_) {
    if (++number > kMaxSubmittedBatches) return;
    if (std::exchange(batch.is_submitted, true)) continue;
    const abi::HeldWrites writes = {batch.terms, batch.lines.data(), batch.lines.size(), &batch,
                                    Finish};
    Announce(abi::Event::kHeldWrites, &connection_, &writes);
  }
}

void HeldReplies::Finish(void* batch, size_t safe_count, const char* cause,
                         size_t cause_size) noexcept {
  Batch& finished = *static_cast<Batch*>(batch);
  finished.safe_count = safe_count;
  (void)Guarded([&] {
    finished.cause.assign(cause, cause_size);
    return Status();
  });
  finished.connection.worker().SetAndWake(finished.is_finished, finished.connection);
}

void HeldReplies::Release(Buffer& output, uint64_t position, WriteError write_error) {
  for (; !batches_.empty() && batches_.front().is_finished; batches_.pop_front()) {
    const Batch& batch = batches_.front();
    if (batch.safe_count != batch.replies.size()) ReplaceUnconfirmed(output, position, write_error);
    for (const Reply& reply : batch.replies) {
      if (reply.on_release) reply.on_release();
    }
    count_ -= batch.replies.size();
  }
}

// Of the first batch.
void HeldReplies::ReplaceUnconfirmed(Buffer& output, uint64_t position, WriteError write_error) {
  const Batch& batch = batches_.front();
  Buffer rewritten;
  size_t copied = 0;
  for (const Reply& reply : std::span(batch.replies).subspan(batch.safe_count)) {
    rewritten.Append(output.view().substr(copied, reply.start - position - copied));
    if (reply.tag.form != abi::ErrorForm::kNone)
      write_error(reply.tag, OnlyPrintable(reply.error_start + batch.cause), rewritten);
    copied = reply.end - position;
  }
  rewritten.Append(output.view().substr(copied));
  for (auto later = std::next(batches_.begin()); later != batches_.end(); ++later) {
    for (Reply& reply : later->replies) {
      reply.start += rewritten.size() - output.size();
      reply.end += rewritten.size() - output.size();
    }
  }
  output = std::move(rewritten);
}

void HeldReplies::Abandon() noexcept {
  batches_.remove_if([](const Batch& batch) { return !batch.is_submitted; });
  for (Batch& batch : batches_) batch.replies = std::vector<Reply>();
  count_ = 0;
}

}  // namespace memlink::host
