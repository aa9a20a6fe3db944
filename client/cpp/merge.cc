// Each shard merges its own lists, and the client merges those pages.
#include "client/cpp/merge.h"

#include <fmt/format.h>

#include <algorithm>

#include "base/text.h"
#include "client/cpp/reply.h"
#include "wire/bucket.h"
#include "wire/list_options.h"
#include "wire/merge_cursor.h"

namespace memlink::client {
namespace {

// A list may be removed between its page and the question for its order.
constexpr int kMergeTries = 3;

// Ascending places among the request's keys.
using Places = std::vector<size_t>;

struct RankedRow {
  std::vector<int64_t> rank;  // The ordering fields, inverted where they descend.
  MergedRow merged;
};

class ShardMerger {
 public:
  ShardMerger(Router& router, bool use_slaves, const MergeRequest& request)
      : router_(router), use_slaves_(use_slaves), request_(request) {}

  Result<MergedPage> Run() {
    std::map<std::string, Places> by_master;
    for (size_t place = 0; place < request_.keys.size(); ++place) {
      MEMLINK_CLIENT_TRY(CheckKey(request_.keys[place]));
      const Result<std::string> master = router_.MasterOf(request_.keys[place]);
      // The keys of a shard without a master fail together, and are then tried by bucket.
      if (!master.ok() && master.error().kind != ErrorKind::kTryAgain) return master.error();
      by_master[master.ok() ? master.value() : ""].push_back(place);
    }
    MEMLINK_CLIENT_TRY(Ask(by_master));
    if (pages_.size() == 1) return std::move(pages_[0]);
    return Combine();
  }

 private:
  template <typename Groups>
  Result<> Ask(const Groups& groups) {
    std::vector<std::shared_ptr<Call>> calls;
    calls.reserve(groups.size());
    for (const auto& [name, places] : groups) calls.push_back(CallFor(places));
    Send(calls);
    std::map<int, Places> by_bucket;
    auto call = calls.begin();
    for (const auto& [name, places] : groups) {
      const Call& answered = **call++;
      if (answered.must_split) {
        for (const size_t place : places)
          by_bucket[BucketOf(request_.keys[place])].push_back(place);
        continue;
      }
      Result<MergedPage> page = MergedPageOf(answered, places.size());
      MEMLINK_CLIENT_TRY(page);
      for (MergedRow& row : page.value().rows) row.list = places[row.list];
      pages_.push_back(std::move(page).value());
    }
    return by_bucket.empty() ? Result<>() : Ask(by_bucket);
  }

  void Send(const std::vector<std::shared_ptr<Call>>& owned) {
    std::vector<Call*> calls;
    calls.reserve(owned.size());
    for (const std::shared_ptr<Call>& call : owned) calls.push_back(call.get());
    router_.Run(calls, use_slaves_);
  }

  std::shared_ptr<Call> CallFor(const Places& places) const {
    std::vector<std::string> words = {request_.query.filter, std::to_string(request_.count),
                                      std::string(request_.cursor)};
    if (std::optional<MergeCursor> cursor = MergeCursor::Parse(request_.cursor)) {
      cursor->place = std::ranges::lower_bound(places, cursor->place) - places.begin();
      words.back() = cursor->ToString();
    }
    if (request_.query.select != Select::kVisible)
      words.emplace_back(request_.query.select == Select::kAll ? "all" : "tagged");
    if (request_.query.desc) words.emplace_back("desc");
    if (request_.unique) words.emplace_back("unique");
    std::vector<std::string_view> keys;
    keys.reserve(places.size());
    for (const size_t place : places) keys.emplace_back(request_.keys[place]);
    return MakeMergeCall(keys, std::move(words));
  }

  // A server has checked that its own lists agree, so one list of each page speaks for the page.
  Result<> AskForOrder() {
    std::vector<std::shared_ptr<Call>> calls;
    for (const MergedPage& page : pages_) {
      if (!page.rows.empty())
        calls.push_back(detail::MakeCall("stat", request_.keys[page.rows[0].list]));
    }
    Send(calls);
    for (const std::shared_ptr<Call>& call : calls) {
      const Result<Fields> stat = ValueOf<Fields>(*call);
      MEMLINK_CLIENT_TRY(stat);
      memlink::ListOptions options;
      if (!ParseStat([&](std::string_view name) { return stat.value().Text(name); }, options).ok())
        return Failure(ErrorKind::kProtocol, "the reply to stat makes no sense");
      if (call == calls[0]) options_ = options;
      if (const Status status = CheckMergeable(options_, options); !status.ok()) {
        return BadRequest(fmt::format("lists {} and {} {}, so they cannot be merged",
                                      Quote(calls[0]->key()), Quote(call->key()),
                                      status.message()));
      }
    }
    return {};
  }

  // Also turns a rank back into the fields' numbers.
  int64_t Directed(int rank, int64_t number) const {
    return options_.order[rank] < 0 ? ~number : number;
  }

  RankedRow Ranked(MergedRow merged) const {
    std::array<int64_t, kMaxFields> numbers = {};
    Splitter slots(merged.row.mask, ':');
    for (int64_t& number : numbers) number = ParseInteger<int64_t>(slots.Next()).value_or(0);
    std::vector<int64_t> rank(options_.order_count);
    for (int i = 0; i < options_.order_count; ++i)
      rank[i] = Directed(i, numbers[std::abs(options_.order[i]) - 1]);
    return {std::move(rank), std::move(merged)};
  }

  // Of two integers, the one with fewer digits is the lower.
  auto SortKey(const RankedRow& row) const {
    const std::string& value = row.merged.row.value;
    return std::tuple<const std::vector<int64_t>&, size_t, const std::string&>(
        row.rank, options_.valuelen == 0 ? value.size() : 0, value);
  }

  Result<MergedPage> Combine() {
    MEMLINK_CLIENT_TRY(AskForOrder());
    std::vector<RankedRow> rows;
    bool more = false;
    for (MergedPage& page : pages_) {
      more = more || page.cursor != kFirstMergeCursor;
      for (MergedRow& row : page.rows) rows.push_back(Ranked(std::move(row)));
    }
    const auto tie = [&](const RankedRow& a, const RankedRow& b) {
      return SortKey(a) == SortKey(b);
    };
    std::sort(rows.begin(), rows.end(), [&](const RankedRow& a, const RankedRow& b) {
      return tie(a, b) ? a.merged.list < b.merged.list
                       : (SortKey(a) < SortKey(b)) != request_.query.desc;
    });
    if (request_.unique) rows.erase(std::unique(rows.begin(), rows.end(), tie), rows.end());
    more = more || rows.size() > request_.count;
    rows.resize(std::min<uint64_t>(rows.size(), request_.count));

    MergedPage page;
    if (more) page.cursor = rows.empty() ? std::string(request_.cursor) : CursorAfter(rows.back());
    for (RankedRow& row : rows) page.rows.push_back(std::move(row.merged));
    return page;
  }

  std::string CursorAfter(const RankedRow& row) const {
    MergeCursor cursor{row.merged.list + 1, row.merged.row.value, {}};
    for (int i = 0; i < options_.order_count; ++i)
      cursor.numbers.push_back(Directed(i, row.rank[i]));
    return cursor.ToString();
  }

  Router& router_;
  const bool use_slaves_;
  const MergeRequest& request_;
  std::vector<MergedPage> pages_;
  memlink::ListOptions options_;
};

}  // namespace

Result<MergedPage> MergeShards(Router& router, bool use_slaves, const MergeRequest& request) {
  if (request.keys.size() > kMaxMergeKeys) {
    return Error{ErrorKind::kRequest, "TOO_LARGE",
                 fmt::format("a merge takes at most {} keys", kMaxMergeKeys)};
  }
  for (int tries = 1;; ++tries) {
    Result<MergedPage> page = ShardMerger(router, use_slaves, request).Run();
    if (page.ok() || page.error().code != "NO_LIST" || tries == kMergeTries) return page;
  }
}

}  // namespace memlink::client
