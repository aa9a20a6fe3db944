// Moves whole lists to the cold store when memory is short, and brings them back.
//
// A list moves under its own lock, which counts as slow meanwhile. So no worker waits for the disk,
// and the commands that want a list share one load. A command runs under the lock that its load
// took, so the list cannot leave again before that. Room is made only from lists whose lock is
// free, so whoever makes room may hold other lists.
#pragma once

#include "engine/store/catalog.h"
#include "engine/store/indexer.h"
#include "engine/store/waiters.h"

namespace memlink {

// Thread-safe, and starts no thread. The caller holds the lock of each entry that it passes.
class ColdLists {
 public:
  ColdLists(ColdStore& store, Catalog& catalog, const ListMemory& memory, const Waiters& waiters,
            Indexer& indexer)
      : store_(store), catalog_(catalog), memory_(memory), waiters_(waiters), indexer_(indexer) {}

  // Does nothing for a list that is in memory. It makes room first, and loads even without. Throws
  // std::bad_alloc.
  Status Load(Entry& entry);
  // Refuses to change a list that would then have nowhere to go.
  Status AdmitChange(const Entry& entry) const;
  // To be called when a list's elements change, and once it is out of the catalog.
  void Forget(Entry& entry) noexcept;

  // Moves other lists than `spared` out until so many bytes fit. Fails with kNoMemory if they do
  // not, unless that is only because lists are in use at the moment.
  Status MakeRoom(size_t more_bytes, std::string_view spared) noexcept;
  // Does a slice of keeping some room free ahead of need, and of sweeping. Returns whether there is
  // more to do.
  bool Step() noexcept;

  uint64_t count() const { return count_; }

 private:
  struct Search;

  // These try the list whose turn it is, and return whether the search can go on.
  bool TryNext(Search& search);
  bool TryToEvict(Entry& entry, Search& search);
  void Empty(Entry& entry);

  ColdStore& store_;
  Catalog& catalog_;
  const ListMemory& memory_;
  const Waiters& waiters_;
  Indexer& indexer_;
  std::atomic<uint64_t> count_ = 0;
};

}  // namespace memlink
