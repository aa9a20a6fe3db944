// What lists take, against what they may.
#include "engine/store/list_memory.h"

#include <fmt/format.h>

namespace memlink {

Status ListMemory::Judge(size_t more_bytes) const {
  const size_t data = Without(used_bytes(), indexes_);
  if (const uint64_t most = limit_bytes(); most != 0 && data + more_bytes > most) {
    return {Code::kNoMemory,
            fmt::format("lists take {} bytes and list_memory_max is {}; remove some, or raise it",
                        data, most)};
  }
  return AdmitUnder(settings_.ceilings.list_bytes, more_bytes);
}

Status ListMemory::AdmitReplicated(size_t more_bytes) const {
  return AdmitUnder(settings_.ceilings.slave_list_bytes.load(std::memory_order_relaxed),
                    more_bytes);
}

Status ListMemory::AdmitUnder(uint64_t ceiling, size_t more_bytes) const {
  if (ceiling == UINT64_MAX || Without(pool_.used_bytes(), indexes_) + more_bytes <= ceiling)
    return {};
  return {Code::kNoMemory,
          "the container is close to its memory limit; remove some data, or raise the limit"};
}

Status ListMemory::AdmitAlone(size_t list_bytes) const {
  const uint64_t most = limit_bytes();
  if (most == 0 || list_bytes <= most) return {};
  return {Code::kNoMemory,
          fmt::format("this one list would take {} bytes and list_memory_max is {}; shorten the "
                      "list, or raise the limit",
                      list_bytes, most)};
}

void* ListMemory::Share::do_allocate(size_t bytes, size_t alignment) {
  void* chunk = source_->allocate(bytes, alignment);
  bytes_.fetch_add(Pool::RoundUp(bytes), std::memory_order_relaxed);
  return chunk;
}

void ListMemory::Share::do_deallocate(void* chunk, size_t bytes, size_t alignment) {
  source_->deallocate(chunk, bytes, alignment);
  bytes_.fetch_sub(Pool::RoundUp(bytes), std::memory_order_relaxed);
}

}  // namespace memlink
