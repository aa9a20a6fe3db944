// `memlink import` and `memlink export`. docs/import-export.md describes what they do.
//
// Both write warnings to standard error, and progress too if that is a terminal. They print no
// result and no error: that is left to the caller.
#pragma once

#include <cstdint>
#include <string>

#include "client/cpp/include/memlink/client.h"
#include "tools/transfer/options.h"
#include "tools/transfer/tally.h"

namespace memlink::transfer {

struct ImportSummary {
  bool dry_run = false;
  uint64_t lists = 0;      // Made, or made anew. 0 in a dry run.
  uint64_t elements = 0;   // Added and kept, or in a dry run to be.
  Tally left_out;          // Elements of the input.
  uint64_t displaced = 0;  // Further elements that fell off lists that existed.
  // Only from Redis:
  Tally left_out_keys;
  uint64_t rounded_scores = 0;

  // One line for a person, without its end.
  std::string ToString() const;
  std::string ToJson() const;
  // An error if keys were left out.
  client::Result<> CheckComplete() const;
};

// A fault in the options or the file is a kRequest error. After the options have passed, every
// error's message ends with what has been imported.
client::Result<ImportSummary> Import(client::Client& client, const ImportOptions& options);

// Writes to standard output, and gives the number of lists. If a long list changed meanwhile, the
// export is still written to its end, and the error is kTryAgain.
client::Result<uint64_t> Export(client::Client& client, const ExportOptions& options);

}  // namespace memlink::transfer
