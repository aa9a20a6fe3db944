// Turns the contents of one Redis key into rows, and holds them until all have proved sound.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "tools/transfer/options.h"
#include "tools/transfer/spool.h"

namespace memlink::transfer {

// The checked options that say what a key becomes.
struct RedisConversion {
  ListOptions for_lists;
  ListOptions for_sorted_sets;
  uint64_t score_scale = 1;
  bool rounds_scores = false;
  bool skips_empty = false;

  Status Parse(const ImportOptions& options);
};

// Why a key is left out.
struct KeyProblem {
  std::string_view cause;  // For a Tally.
  std::string detail;      // With the remedy.
};

// Rows beyond the first few wait in a temporary file.
class RedisKeyRows {
 public:
  RedisKeyRows(const RedisConversion& conversion, bool is_sorted_set)
      : conversion_(conversion), is_sorted_set_(is_sorted_set) {}

  // Each string of the replies to LRANGE, or to ZRANGE with WITHSCORES.
  void Take(std::string_view string);
  // Also gives any failure of the temporary file.
  Status ForEach(FunctionRef<Status(const Element&)> visit);

  const ListOptions& options() const {
    return is_sorted_set_ ? conversion_.for_sorted_sets : conversion_.for_lists;
  }
  // The first. Once there is one, no more rows are kept.
  const std::optional<KeyProblem>& problem() const { return problem_; }
  // All elements so far, and those of them that were left out as empty, or rounded.
  uint64_t count() const { return count_; }
  uint64_t empty_count() const { return empty_count_; }
  uint64_t rounded_count() const { return rounded_count_; }

 private:
  void Add(std::string_view value, std::string_view score);
  std::optional<KeyProblem> CheckValue(std::string_view value) const;
  std::optional<KeyProblem> MakeMask(std::string_view value, std::string_view score,
                                     std::string& mask);

  const RedisConversion& conversion_;
  const bool is_sorted_set_;
  std::optional<std::string> member_;  // Its score comes next.
  Spool earlier_rows_;
  Window last_rows_{1};
  Status spool_status_;
  std::optional<KeyProblem> problem_;
  uint64_t count_ = 0;
  uint64_t empty_count_ = 0;
  uint64_t rounded_count_ = 0;
};

}  // namespace memlink::transfer
