// Turns the contents of one Redis key into rows, and holds them until all have proved sound.
#include "tools/transfer/redis_key.h"

#include <fmt/format.h>

#include "base/text.h"
#include "tools/transfer/redis_score.h"
#include "wire/fields.h"

namespace memlink::transfer {
namespace {

constexpr size_t kMaxHeldRowBytes = 256 << 10;

}  // namespace

Status RedisConversion::Parse(const ImportOptions& options) {
  rounds_scores = options.redis.round_scores;
  skips_empty = options.skip_empty;
  if (!options.redis.score_scale.empty()) {
    MEMLINK_TRY(
        ParseNumber("--score-scale", options.redis.score_scale, 1, kMaxScoreScale, score_scale));
  }
  ListFlags flags = options.list;
  // A value takes only the room that it needs, so the highest limit costs nothing.
  if (flags.valuelen.empty()) flags.valuelen = fmt::to_string(kMaxValueBytes);
  if (flags.maskformat.empty()) flags.maskformat = "s63";
  if (flags.order.empty()) flags.order = "1";
  MEMLINK_TRY(flags.Parse(for_sorted_sets));
  if (std::abs(for_sorted_sets.order[0]) != 1)
    return BadArgument("a score goes into field 1, so --order must start with 1 or -1");
  flags.maskformat = flags.order = flags.max_age = "";
  return flags.Parse(for_lists);
}

void RedisKeyRows::Take(std::string_view string) {
  if (!is_sorted_set_) {
    Add(string, {});
  } else if (!member_) {
    member_ = string;
  } else {
    Add(*member_, string);
    member_.reset();
  }
}

void RedisKeyRows::Add(std::string_view value, std::string_view score) {
  ++count_;
  if (problem_ || !spool_status_.ok()) return;
  if (value.empty() && conversion_.skips_empty) {
    ++empty_count_;
    return;
  }
  std::string mask = "*";
  problem_ = CheckValue(value);
  if (!problem_ && is_sorted_set_) problem_ = MakeMask(value, score, mask);
  if (problem_) return;
  std::string& rows = last_rows_[0].rows;
  AppendRow({value, mask}, rows);
  if (rows.size() < kMaxHeldRowBytes) return;
  spool_status_ = earlier_rows_.Add(last_rows_);
  rows.clear();
}

std::optional<KeyProblem> RedisKeyRows::CheckValue(std::string_view value) const {
  const auto problem = [&](std::string_view cause, std::string_view predicate) {
    return KeyProblem{cause, fmt::format("its element at index {} {}", count_ - 1, predicate)};
  };
  const uint16_t valuelen = options().valuelen;
  if (value.empty())
    return problem("with an empty element", "is empty; --skip-empty copies the other elements");
  if (valuelen != 0 && value.size() > valuelen) {
    return problem("with too long an element",
                   fmt::format("has over {} bytes: {}", valuelen, Quote(value)));
  }
  // 007 would come back as 7.
  if (valuelen == 0 && (!ParseInteger(value) || (value[0] == '0' && value.size() > 1))) {
    return problem("with an element that is no integer",
                   fmt::format("is {}, but --valuelen 0 needs plain integers", Quote(value)));
  }
  return std::nullopt;
}

std::optional<KeyProblem> RedisKeyRows::MakeMask(std::string_view value, std::string_view score,
                                                 std::string& mask) {
  const uint64_t scale = conversion_.score_scale;
  const auto problem = [&](std::string_view cause, std::string_view predicate) {
    return KeyProblem{
        cause, fmt::format("the score of {} is {}, which {}{}", Quote(value), ShowScore(score),
                           scale == 1 ? "" : fmt::format("times {} ", scale), predicate)};
  };
  const FieldFormat field = options().fields[0];
  const std::optional<ScaledScore> scaled = ScaleScore(score, scale);
  if (scaled && !scaled->is_exact && !conversion_.rounds_scores) {
    return problem("with a score that is not whole",
                   "is no whole number; give a --score-scale that makes it one, such as 100 for "
                   "two decimals, or --round-scores");
  }
  if (!scaled || scaled->number < field.lowest() || scaled->number > field.highest()) {
    return problem("with a score out of range", "does not fit its field: " + DescribeRange(field));
  }
  rounded_count_ += scaled->is_exact ? 0 : 1;
  mask = fmt::to_string(scaled->number);
  for (int i = 1; i < options().field_count; ++i) mask += ":0";
  return std::nullopt;
}

Status RedisKeyRows::ForEach(FunctionRef<Status(const Element&)> visit) {
  const auto visit_rows = [&](const Window& window) -> Status {
    std::string_view rows = window[0].rows;
    for (Element element; TakeRow(rows, element);) MEMLINK_TRY(visit(element));
    return {};
  };
  MEMLINK_TRY(spool_status_);
  MEMLINK_TRY(earlier_rows_.ForEach(visit_rows));
  return visit_rows(last_rows_);
}

}  // namespace memlink::transfer
