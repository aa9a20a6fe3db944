// Fills an empty store with what recovery reads.
#include "engine/store/loader.h"

namespace memlink {

bool Loader::OnList(const DumpList& list) {
  Catalog::Ref entry = store_.catalog().NewEntry(list.key, list.options);
  if (QueueState* queue = entry->queue_state()) queue->last_write_ms = list.last_write_ms;
  if (list.block_count == 0) return Publish(entry, list.expires);
  Sequence& sequence = entry->list.sequence();
  return unfinished_
      .emplace(list.number,
               Unfinished{std::move(entry), ListBuilder(sequence), list.expires, list.block_count})
      .second;
}

bool Loader::OnBlock(uint64_t list_number, uint32_t ordinal, const Columns& columns) {
  store_.KeepToLimit();
  const auto found = unfinished_.find(list_number);
  if (found == unfinished_.end()) return false;
  Unfinished& list = found->second;
  if (!list.builder.Add(ordinal, columns)) return false;
  if (--list.missing_blocks != 0) return true;
  if (!list.builder.Finish() || !Publish(list.entry, list.expires)) return false;
  unfinished_.erase(found);
  return true;
}

void Loader::OnItem(const ItemRecord& record) {
  if (!store_.items().cache().Apply(record, Source::kOwnLog).ok()) throw std::bad_alloc();
}

bool Loader::Publish(const Catalog::Ref& entry, uint32_t expires) {
  return store_.Load(entry, expires).ok();
}

}  // namespace memlink
