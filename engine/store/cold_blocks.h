// A list's elements as a record of the cold store. Each part holds some blocks, in a dump's form.
#pragma once

#include "base/function_ref.h"
#include "engine/base/cold_store.h"
#include "engine/list/sequence.h"

namespace memlink {

// On failure the record stays empty.
Status WriteColdBlocks(ColdStore& store, const Sequence& sequence, ColdRecord& record) noexcept;
// Calls `visit` for the blocks of one part. It returns whether the block made sense. Fails as
// ColdStore::Read does. Throws std::bad_alloc.
Status ReadColdBlocks(ColdStore& store, const ColdRecord& record, uint32_t part,
                      FunctionRef<bool(uint32_t ordinal, const Columns& columns)> visit);

}  // namespace memlink
