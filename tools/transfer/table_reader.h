// Reads the rows of a CSV or TSV table as the elements of lists.
#pragma once

#include "tools/transfer/console.h"
#include "tools/transfer/list_data.h"
#include "tools/transfer/options.h"
#include "tools/transfer/tally.h"
#include "tools/transfer/text_input.h"

namespace memlink::transfer {

// Reads all of `input`. `left_out` counts the rows that --skip-empty leaves out.
Status ReadTable(TextInput& input, const ImportOptions& options, Console& console, Tally& left_out,
                 ListSink& sink);

}  // namespace memlink::transfer
