// Passes over all lists and items after the namespaces' prefixes have changed. See Namespaces.
#pragma once

#include "base/mutex.h"
#include "engine/cache/cache.h"
#include "engine/store/catalog.h"

namespace memlink {

// Thread-safe.
class Recounter {
 public:
  // Both must outlive it.
  Recounter(const Namespaces& namespaces, Catalog& catalog)
      : namespaces_(namespaces), catalog_(catalog) {}

  // Does a slice, and returns whether there was one to do. `items` is the same at each call.
  bool Step(Cache& items) noexcept;

 private:
  const Namespaces& namespaces_;
  Catalog& catalog_;
  Mutex mutex_;
  uint64_t version_ GUARDED_BY(mutex_) = 0;  // That this pass is for.
  bool is_at_items_ GUARDED_BY(mutex_) = false;
  uint64_t cursor_ GUARDED_BY(mutex_) = 0;
};

}  // namespace memlink
