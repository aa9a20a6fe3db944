// Reads a whole list a page at a time.
//
// `next` alone cannot keep a place. Its anchor may be deleted or moved between two pages, and where
// values repeat it finds the first of them. So the pager reads two rows ahead, which the caller has
// not seen and so has not touched, and trusts an anchor only if a row that followed it still does.
#include <fmt/format.h>

#include <algorithm>
#include <set>
#include <span>

#include "base/text.h"
#include "client/cpp/call.h"
#include "client/cpp/include/memlink/client.h"

namespace memlink::client {
namespace {

constexpr size_t kRowsAhead = 2;
constexpr size_t kRowsRemembered = 64;
// How many rows must be where they were for an offset to count as still right.
constexpr size_t kRowsOverlapping = 16;

// Rows from the place on.
struct Stretch {
  std::vector<Row> rows;
  bool more = false;
};

bool StartsWithValues(std::span<const Row> stretch, std::span<const Row> run) {
  return stretch.size() >= run.size() &&
         std::ranges::equal(stretch.first(run.size()), run, {}, &Row::value, &Row::value);
}

// Leaves out the first row with each of the values.
void LeaveOut(Stretch& stretch, std::span<const Row> given) {
  for (const Row& row : given) {
    const auto found = std::ranges::find(stretch.rows, row.value, &Row::value);
    if (found != stretch.rows.end()) stretch.rows.erase(found);
  }
}

}  // namespace

class __attribute__((visibility("hidden"))) Pager::Impl {
 public:
  Impl(Client client, std::string_view key, Query query, uint64_t size)
      : client_(std::move(client)), key_(key), query_(std::move(query)), size_(size) {}

  Result<std::vector<Row>> Next() {
    if (size_ < 1 || size_ > kMaxPageRows) {
      return BadRequest(fmt::format("a page's size must be 1 to {}", kMaxPageRows));
    }
    if (!at_end_) {
      Result<Stretch> read = given_count_ == 0 ? ReadAt(0) : Resume();
      MEMLINK_CLIENT_TRY(read);
      at_end_ = !read.value().more;
      unread_ = std::move(read.value().rows);
    }
    const size_t size = std::min(size_, unread_.size() - (at_end_ ? 0 : kRowsAhead));
    std::vector<Row> page(std::make_move_iterator(unread_.begin()),
                          std::make_move_iterator(unread_.begin() + size));
    unread_.erase(unread_.begin(), unread_.begin() + size);
    if (!at_end_) Remember(page);
    return page;
  }

 private:
  enum class Order { kNotAsked, kSorted, kUnique, kMayRepeat };

  size_t given() const { return known_.size() - kRowsAhead; }

  void Remember(const std::vector<Row>& page) {
    if (!known_.empty()) known_.resize(given());
    known_.insert(known_.end(), page.end() - std::min(page.size(), kRowsRemembered), page.end());
    known_.erase(known_.begin(), known_.end() - std::min(known_.size(), kRowsRemembered));
    known_.insert(known_.end(), unread_.begin(), unread_.begin() + kRowsAhead);
    given_count_ += page.size();
    offset_ += page.size();
  }

  template <typename Ask>
  Result<Stretch> Read(size_t extra, Ask ask) {
    const uint64_t count = std::min(size_ + kRowsAhead + extra, most_rows_);
    Result<std::vector<Row>> rows = ask(count);
    if (!rows.ok() && rows.error().code == "TOO_LARGE" && count > kRowsThatAlwaysFit) {
      most_rows_ = kRowsThatAlwaysFit;
      return Read(extra, ask);
    }
    MEMLINK_CLIENT_TRY(rows);
    const bool more = rows.value().size() >= count;
    return Stretch{std::move(rows.value()), more};
  }
  Result<Stretch> ReadAt(uint64_t offset, size_t extra = 0) {
    return Read(extra, [&](uint64_t count) { return client_.Range(key_, offset, count, query_); });
  }
  Result<Stretch> ReadAfter(const Row& anchor, size_t extra = 0) {
    return Read(extra,
                [&](uint64_t count) { return client_.Next(key_, anchor.value, count, query_); });
  }

  Result<Stretch> Resume() {
    if (order_ == Order::kNotAsked) {
      const Result<Fields> stat = client_.Stat(key_);
      MEMLINK_CLIENT_TRY(stat);
      order_ = stat.value().Text("sorted") == "1"   ? Order::kSorted
               : stat.value().Text("unique") == "1" ? Order::kUnique
                                                    : Order::kMayRepeat;
    }
    // In a sorted list nothing moves, and the anchor need not be there.
    if (order_ == Order::kSorted) return ReadAfter(known_[given() - 1]);
    return order_ == Order::kUnique ? ResumeByAnchor() : ResumeByOffset();
  }

  // Follows the latest known row that is still in its place.
  Result<Stretch> ResumeByAnchor() {
    for (size_t index = given() + 1; index-- > 0;) {
      const size_t given_after = index < given() ? given() - index - 1 : 0;
      Result<Stretch> read = ReadAfter(known_[index], given_after);
      if (!read.ok() && read.error().code == "NO_VALUE") continue;
      MEMLINK_CLIENT_TRY(read);
      std::vector<Row>& rows = read.value().rows;
      const std::span<const Row> followers = std::span(known_).subspan(index + 1);
      if (rows.empty() || std::ranges::count(followers, rows[0].value, &Row::value) == 0) continue;
      if (index == given()) rows.insert(rows.begin(), known_[index]);
      LeaveOut(read.value(), followers.first(given_after));
      return read;
    }
    if (given_count_ > given()) return Lost("the rows around it are gone or have moved");
    Result<Stretch> read = ReadAt(0, given());
    if (read.ok()) LeaveOut(read.value(), std::span(known_).first(given()));
    return read;
  }

  // Where values may repeat, only an offset is sure, and only while nothing shifts.
  Result<Stretch> ResumeByOffset() {
    const size_t behind = std::min({kRowsOverlapping, given(), offset_});
    Result<Stretch> read = ReadAt(offset_ - behind, behind);
    MEMLINK_CLIENT_TRY(read);
    if (std::vector<Row>& rows = read.value().rows;
        StartsWithValues(rows, std::span(known_).last(behind + kRowsAhead))) {
      rows.erase(rows.begin(), rows.begin() + behind);
      return read;
    }
    std::set<std::string_view> distinct;
    for (const Row& row : known_) distinct.insert(row.value);
    if (distinct.size() < known_.size()) return ResumeByRun();

    read = ResumeByAnchor();
    if (!read.ok() || !read.value().more) return read;
    // If this fails, the next page finds the offset wrong and comes here again.
    const Result<uint64_t> rank = client_.Rank(key_, read.value().rows[0].value, query_);
    if (rank.ok()) offset_ = rank.value();
    return read;
  }

  // Goes on from the one place near the old one at which the list has the known values.
  Result<Stretch> ResumeByRun() {
    const uint64_t start = offset_ - std::min(offset_, most_rows_ / 2);
    Result<Stretch> read = ReadAt(start, kMaxPageRows);
    MEMLINK_CLIENT_TRY(read);
    const std::span<const Row> near = read.value().rows;
    std::vector<size_t> places;
    for (size_t i = 0; i < near.size() && places.size() < 2; ++i) {
      if (StartsWithValues(near.subspan(i), known_)) places.push_back(i + given());
    }
    if (places.size() != 1) return Lost("its values repeat");
    offset_ = start + places[0];
    return ReadAt(offset_);
  }

  Error Lost(std::string_view why) const {
    return Failure(ErrorKind::kPlaceLost, fmt::format("list {} changed around row {}, and {}",
                                                      Quote(key_), given_count_, why));
  }

  Client client_;
  const std::string key_;
  const Query query_;
  const uint64_t size_;
  uint64_t most_rows_ = kMaxPageRows;
  Order order_ = Order::kNotAsked;
  // The rows last given to the caller, and then the rows ahead.
  std::vector<Row> known_;
  uint64_t given_count_ = 0;
  uint64_t offset_ = 0;  // Of the first row ahead, when it was read.
  std::vector<Row> unread_;
  bool at_end_ = false;  // The list ends with unread_.
};

Pager::Pager(Client client, std::string_view key, const Query& query, uint64_t size)
    : impl_(std::make_unique<Impl>(std::move(client), key, query, size)) {}
Pager::Pager(Pager&& other) noexcept = default;
Pager& Pager::operator=(Pager&& other) noexcept = default;
Pager::~Pager() = default;

Result<std::vector<Row>> Pager::Next() { return impl_->Next(); }

}  // namespace memlink::client
