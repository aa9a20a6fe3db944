// A ranked board and a set of timelines, and the jobs on them.
#include "bench/ordered_workloads.h"

#include <algorithm>
#include <numeric>

#include "base/text.h"

namespace memlink::bench {
namespace {

constexpr uint64_t kTimelines = 1000;
constexpr uint64_t kMergedLists = 50;
constexpr uint64_t kMergedRows = 20;
constexpr uint64_t kReaders = 500;
constexpr uint64_t kFirstTime = 1'700'000'000'000;

size_t IsRedisString(std::string_view input, uint64_t /*ticket*/) {
  Expect(input.empty() || input[0] == '$', input);
  const size_t start = input.find('\n') + 1;
  return start == 0 ? 0 : input.find('\n', start) + 1;
}

size_t IsRowOfValue(std::string_view input, uint64_t number) {
  std::string_view row;
  const size_t size = SplitBody(input, row);
  Expect(size == 0 || row.substr(3, 12) == ValueOf(number), row);
  return size;
}

// Appends the insert of a value into an ordered list that has one field.
void PutInsert(Buffer& out, bool is_redis, std::string_view key, std::string_view field,
               uint64_t number, int64_t score) {
  if (is_redis) {
    PutRedisCommand(out, {"ZADD", key, fmt::format_int(score).c_str(), ValueOf(number)});
  } else {
    Put(out, FMT_COMPILE("insert {} 12 {} 0 create=12/{}\r\n{}\r\n"), key, score, field,
        ValueOf(number));
  }
}

void DriveInserts(int port, bool is_redis, uint64_t count,
                  FunctionRef<void(uint64_t, Buffer&)> write) {
  uint64_t written = 0;
  const auto write_next = [&](Buffer& out) {
    write(written++, out);
    return 0;
  };
  Drive(port, {write_next, Exactly(is_redis ? ":1\r\n" : "200\r\n")}, count);
}

}  // namespace

RankedBoard::RankedBoard(uint64_t length, Home home, int port)
    : is_redis_(home != Home::kMemlink), port_(port), scores_(length) {
  for (uint64_t number = 0; number < length; ++number)
    scores_[number] = static_cast<int32_t>(number % score_count());
}

void RankedBoard::Fill() {
  const std::string format = fmt::format("{}/order=1", kMaskFormat);
  DriveInserts(port_, is_redis_, scores_.size(), [&](uint64_t i, Buffer& out) {
    const uint64_t number = i * kStride % scores_.size();
    PutInsert(out, is_redis_, "b", format, number, scores_[number]);
  });
}

Job RankedBoard::PageByRank() {
  return Pages([this](Buffer& out) {
    const uint64_t rank = random_() % (scores_.size() - kPageRows);
    if (is_redis_) {
      PutRedisCommand(out, {"ZRANGE", "b", fmt::format_int(rank).c_str(),
                            fmt::format_int(rank + kPageRows - 1).c_str()});
    } else {
      Put(out, FMT_COMPILE("range b * {} {}\r\n"), rank, kPageRows);
    }
    return rank;
  });
}

Job RankedBoard::PageByScore() {
  return Pages([this](Buffer& out) {
    const uint64_t low = random_() % score_count();
    const uint64_t high = low + 9;
    if (is_redis_) {
      PutRedisCommand(out,
                      {"ZRANGE", "b", fmt::format_int(low).c_str(), fmt::format_int(high).c_str(),
                       "BYSCORE", "LIMIT", "0", fmt::format_int(kPageRows).c_str()});
    } else {
      Put(out, FMT_COMPILE("range b {}..{} 0 {}\r\n"), low, high, kPageRows);
    }
    return low * kTies;
  });
}

Job RankedBoard::Pages(std::function<uint64_t(Buffer&)> write) {
  const auto check = [this](std::string_view input, uint64_t first_rank) {
    return page_check_.Check(input, is_redis_, [&](uint64_t row, Buffer& out) {
      const uint64_t score = (first_rank + row) / kTies;
      const std::string value = ValueOf((first_rank + row) % kTies * score_count() + score);
      is_redis_ ? Put(out, FMT_COMPILE("$12\r\n{}\r\n"), value)
                : Put(out, FMT_COMPILE("12 {} {}\r\n"), value, score);
    });
  };
  return {std::move(write), check};
}

Job RankedBoard::Vote() {
  return Adjusts([this](int32_t /*score*/) { return random_() % 2 == 0 ? 1 : -1; });
}

Job RankedBoard::Jump() {
  return Adjusts(
      [this](int32_t score) { return static_cast<int32_t>(random_() % score_count()) - score; });
}

Job RankedBoard::Adjusts(std::function<int32_t(int32_t)> delta_of) {
  const auto write = [this, delta_of = std::move(delta_of)](Buffer& out) {
    const uint64_t number = random_() % scores_.size();
    const int32_t delta = delta_of(scores_[number]);
    scores_[number] += delta;
    if (is_redis_) {
      PutRedisCommand(out, {"ZINCRBY", "b", fmt::format_int(delta).c_str(), ValueOf(number)});
    } else {
      Put(out, FMT_COMPILE("adjust b 12 {}\r\n{}\r\n"), delta, ValueOf(number));
    }
    return number;
  };
  return {write, is_redis_ ? IsRedisString : IsRowOfValue};
}

void RankedBoard::CheckScores() const {
  constexpr uint64_t kRows = 10'000;
  std::vector<uint32_t> numbers(scores_.size());
  std::iota(numbers.begin(), numbers.end(), 0);
  std::ranges::stable_sort(numbers, {}, [this](uint32_t number) { return scores_[number]; });
  Client client(port_);
  for (uint64_t first = 0; first <= numbers.size(); first += kRows) {
    std::string_view rows = client.Ask(fmt::format("range b * {} {}", first, kRows));
    for (uint64_t i = first; i < std::min(first + kRows, numbers.size()); ++i) {
      const std::string start = fmt::format("12 {} {}", ValueOf(numbers[i]), scores_[numbers[i]]);
      // A field that was added may follow.
      Expect(rows.starts_with(start + "\r") || rows.starts_with(start + ":"), start);
      rows.remove_prefix(rows.find('\n') + 1);
    }
    Expect(rows.empty(), rows);
  }
}

Timelines::Timelines(uint64_t elements, Home home, int port)
    : is_redis_(home != Home::kMemlink), newest_(kTimelines) {
  DriveInserts(port, is_redis_, elements, [&](uint64_t number, Buffer& out) {
    const uint64_t list = random_() % kTimelines;
    const Post post = {kFirstTime + number * 100, number};
    newest_[list].insert(newest_[list].begin(), post);
    if (newest_[list].size() > kMergedRows) newest_[list].pop_back();
    PutInsert(out, is_redis_, fmt::format("posts:{}", list), "t/order=-1", number,
              static_cast<int64_t>(post.time));
  });
  std::vector<uint64_t> lists(kTimelines);
  std::iota(lists.begin(), lists.end(), 0);
  for (uint64_t reader = 0; reader < kReaders; ++reader) {
    std::ranges::shuffle(lists, random_);
    const std::vector followed(lists.begin(), lists.begin() + kMergedLists);
    exchanges_.push_back(is_redis_ ? RangesOf(followed) : MergeOf(followed));
  }
}

Timelines::Exchange Timelines::MergeOf(const std::vector<uint64_t>& lists) const {
  std::string keys;
  std::vector<std::pair<uint64_t, std::string>> rows;
  for (size_t place = 0; place < lists.size(); ++place) {
    keys += fmt::format("posts:{}\n", lists[place]);
    for (const Post& post : newest_[lists[place]]) {
      rows.emplace_back(post.time,
                        fmt::format("{} 12 {} {}\r\n", place, ValueOf(post.number), post.time));
    }
  }
  std::ranges::sort(rows, std::greater());
  Exchange exchange = {fmt::format("merge {} * {} 0\r\n{}\r\n", keys.size(), kMergedRows, keys),
                       ""};
  for (uint64_t i = 0; i < kMergedRows; ++i) exchange.reply += rows[i].second;
  return exchange;
}

Timelines::Exchange Timelines::RangesOf(const std::vector<uint64_t>& lists) const {
  Buffer requests;
  std::string replies;
  for (const uint64_t list : lists) {
    PutRedisCommand(requests, {"ZRANGE", fmt::format("posts:{}", list), "0",
                               fmt::format_int(kMergedRows - 1).c_str(), "REV", "WITHSCORES"});
    replies += fmt::format("*{}\r\n", 2 * kMergedRows);
    for (const Post& post : newest_[list])
      replies += fmt::format("$12\r\n{}\r\n$13\r\n{}\r\n", ValueOf(post.number), post.time);
  }
  return {std::string(requests.view()), replies};
}

Job Timelines::MergedPage() {
  const auto write = [this](Buffer& out) {
    const uint64_t reader = random_() % kReaders;
    out.Append(exchanges_[reader].request);
    return reader;
  };
  const auto check = [this](std::string_view input, uint64_t reader) -> size_t {
    const std::string& reply = exchanges_[reader].reply;
    if (is_redis_) {
      if (input.size() < reply.size()) return 0;
      Expect(input.starts_with(reply), input);
      return reply.size();
    }
    std::string_view body;
    const size_t size = SplitBody(input, body);
    Expect(size == 0 || body.substr(body.find('\n') + 1) == reply, body);
    return size;
  };
  return {write, check};
}

}  // namespace memlink::bench
