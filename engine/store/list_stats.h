// The figures that `stat` gives.
#pragma once

#include "engine/base/stat_writer.h"
#include "engine/cache/lifetime_clock.h"
#include "engine/store/catalog.h"
#include "engine/store/waiters.h"

namespace memlink {

// The caller holds the entry's lock.
void ShowList(const Entry& entry, const LifetimeClock& clock, const Waiters& waiters,
              StatWriter write);
// The part of that which only a queue has.
void ShowJobs(const Entry& queue, const LifetimeClock& clock, const Waiters& waiters,
              StatWriter write);
// True for a cold queue of which only some jobs are due. ShowJobs cannot count those, and leaves
// them out.
bool StatNeedsLoad(const Entry& entry, const LifetimeClock& clock);
void ShowAllLists(const Catalog& catalog, StatWriter write);

}  // namespace memlink
