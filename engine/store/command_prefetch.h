// Prepares for list commands that are known to come.
#pragma once

#include "engine/cache/lifetime_clock.h"
#include "engine/store/catalog.h"

namespace memlink {

// See Service::PrefetchFor. It waits for no list's lock.
bool PrefetchForCommands(Catalog& catalog, const LifetimeClock& clock,
                         std::span<const ListPrefetchHint> hints) noexcept;

}  // namespace memlink
