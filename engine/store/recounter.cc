// Passes over all lists and items after the namespaces' prefixes have changed.
#include "engine/store/recounter.h"

#include "base/guarded.h"

namespace memlink {

bool Recounter::Step(Cache& items) noexcept {
  constexpr size_t kKeysPerSlice = 128;
  if (namespaces_.due_recount() == 0) return false;
  const LockGuard guard(mutex_);
  const uint64_t due = namespaces_.due_recount();
  if (due == 0) return false;
  if (std::exchange(version_, due) != due) {
    is_at_items_ = false;
    cursor_ = 0;
  }
  // Without memory, the same slice is tried again later.
  const Status status = Guarded([&] {
    mutex_.AssertHeld();
    const KeyScanStep step{cursor_, kKeysPerSlice, ""};
    std::vector<Catalog::Ref> entries;
    cursor_ = is_at_items_ ? items.Recount(step) : catalog_.Scan(step, entries);
    for (const Catalog::Ref& entry : entries) catalog_.Recount(*entry);
    if (cursor_ == 0 && std::exchange(is_at_items_, true)) namespaces_.NoteRecounted(due);
    return Status();
  });
  return status.ok();
}

}  // namespace memlink
