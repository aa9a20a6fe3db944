// A ranked board and a set of timelines, and the jobs on them for MemLink and for Redis's sorted
// sets. Each must outlive its jobs.
#pragma once

#include <random>

#include "bench/workload.h"

namespace memlink::bench {

// The list `b` of 12-byte values, ordered by a signed score. Each score has 1,000 elements at
// first.
class RankedBoard {
 public:
  static constexpr std::string_view kMaskFormat = "s23";

  RankedBoard(uint64_t length, Home home, int port);

  // One element at a time, in no useful order.
  void Fill();

  // These two expect the board as Fill leaves it.
  Job PageByRank();
  Job PageByScore();
  // Adds or takes one vote, which moves an element by about 1,000 places.
  Job Vote();
  // Moves an element to a random place.
  Job Jump();
  // Throws unless the server has every element once, with the score that the jobs have given it.
  void CheckScores() const;

 private:
  static constexpr uint64_t kTies = 1000;

  uint64_t score_count() const { return scores_.size() / kTies; }
  // `write` appends a request, and returns the rank of its page's first row.
  Job Pages(std::function<uint64_t(Buffer&)> write);
  Job Adjusts(std::function<int32_t(int32_t score)> delta_of);

  const bool is_redis_;
  const int port_;
  std::vector<int32_t> scores_;  // By the value's number.
  std::mt19937_64 random_{1};
  PageCheck page_check_;
};

// 1,000 lists of 12-byte values, each with the newest first.
class Timelines {
 public:
  // Of all lists together.
  Timelines(uint64_t elements, Home home, int port);

  // The newest 20 of 50 random lists. From Redis, that takes the newest 20 of each with the scores.
  Job MergedPage();

 private:
  struct Post {
    uint64_t time;
    uint64_t number;
  };
  struct Exchange {
    std::string request;
    std::string reply;  // For MemLink, only the rows.
  };

  Exchange MergeOf(const std::vector<uint64_t>& lists) const;
  Exchange RangesOf(const std::vector<uint64_t>& lists) const;

  const bool is_redis_;
  std::vector<std::vector<Post>> newest_;  // Of each list, the newest first.
  std::vector<Exchange> exchanges_;
  std::mt19937_64 random_{1};
};

}  // namespace memlink::bench
