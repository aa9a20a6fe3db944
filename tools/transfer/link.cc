// Pipelines a transfer's requests through the client library.
#include "tools/transfer/link.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <type_traits>

#include "wire/list_options.h"

namespace memlink::transfer {

template <typename T>
void Link::Await(client::Pending<T> pending) {
  awaited_.emplace_back([this, pending = std::move(pending)] {
    client::Result<T> result = pending.result();
    Answer answer;
    if (!result.ok()) {
      answer.status = ToStatus(result.error());
      return answer;
    }
    if constexpr (std::is_same_v<T, uint64_t>) answer.number = result.value();
    if constexpr (std::is_same_v<T, client::Fields>) answer.fields = std::move(result).value();
    if constexpr (std::is_same_v<T, std::vector<client::Row>>) {
      answer.rows = std::move(result).value();
    }
    return answer;
  });
}

void Link::Stat(std::string_view key) { Await(pipeline_.Stat(key)); }

void Link::Digest(std::string_view key) { Await(pipeline_.Digest(key)); }

void Link::Page(std::string_view key, uint64_t from, uint64_t count) {
  const client::Query all = {.select = client::Select::kAll};
  Await(peeks_ ? pipeline_.Peek(key, from, count, all) : pipeline_.Range(key, from, count, all));
}

// An older server does not know `peek`, and has no cold store either.
Status Link::SpareHotLists() {
  const client::Result<std::vector<std::string>> masters = client_.Masters();
  if (!masters.ok()) return ToStatus(masters.error());
  peeks_ = std::ranges::all_of(masters.value(), [&](const std::string& master) {
    const client::Result<client::Fields> stats = client_.Server(master).Stats();
    return stats.ok() && stats.value().Number("cold_bytes");
  });
  return {};
}

void Link::Create(std::string_view key, const ListOptions& options) {
  Await(pipeline_.Create(key, fmt::to_string(fmt::join(WordsOf(options), "/"))));
}

void Link::Append(std::string_view key, std::string_view rows, bool skips_duplicates) {
  std::vector<client::Row> split;
  for (Element element; TakeRow(rows, element);) {
    split.push_back({std::string(element.value), std::string(element.mask), element.tagged});
  }
  Await(skips_duplicates ? pipeline_.MinsertNew(key, split) : pipeline_.Minsert(key, split));
}

void Link::SetMax(std::string_view key, uint64_t max) {
  Await(pipeline_.Alter(key, {fmt::format("max={}", max)}));
}

void Link::Expire(std::string_view key, uint64_t exptime) {
  Await(pipeline_.Expire(key, static_cast<int64_t>(exptime)));
}

void Link::Rename(std::string_view key, std::string_view new_key, bool replace) {
  Await(pipeline_.Rename(key, new_key, replace));
}

void Link::Remove(std::string_view key) { Await(pipeline_.Rmkey(key)); }

std::vector<Answer> Link::Collect() {
  std::vector<Answer> answers;
  if (awaited_.empty()) return answers;
  // Each request has its own outcome, which the summary adds nothing to.
  static_cast<void>(client_.Run(pipeline_));
  answers.reserve(awaited_.size());
  for (std::function<Answer()>& awaited : awaited_) answers.push_back(std::exchange(awaited, {})());
  awaited_.clear();
  return answers;
}

Status Link::ForEachKeys(std::string_view prefix,
                         const std::function<Status(const std::vector<std::string>&)>& visit) {
  for (client::KeyPager pager = client_.Keys(prefix);;) {
    const client::Result<std::vector<std::string>> keys = pager.Next();
    if (!keys.ok()) return ToStatus(keys.error());
    if (keys.value().empty()) return {};
    MEMLINK_TRY(visit(keys.value()));
  }
}

Status Link::ReadNamespaces(std::set<std::string, std::less<>>& prefixes) {
  const client::Result<std::vector<std::string>> masters = client_.Masters();
  if (!masters.ok()) return ToStatus(masters.error());
  if (masters.value().empty()) return {};
  client::Client server = client_.Server(masters.value()[0]);
  client::Result<client::Fields> stats = server.Stats();
  // An older server has no such group.
  if (stats.ok() && stats.value().Number("namespaces")) stats = server.Stats("namespaces");
  if (!stats.ok()) return ToStatus(stats.error());
  for (const auto& [name, value] : stats.value().pairs) {
    if (name.starts_with("namespace_") && name.ends_with("_prefix")) prefixes.insert(value);
  }
  return {};
}

Status Link::ToStatus(const client::Error& error) {
  if (error.code == "NO_LIST") return {Code::kNoList, error.message};
  if (error.code == "EXISTS") return {Code::kExists, error.message};
  if (!first_failure_) first_failure_ = error;
  const bool is_uncertain =
      error.kind == client::ErrorKind::kServer || error.kind == client::ErrorKind::kUnknownOutcome;
  return {is_uncertain ? Code::kInternal : Code::kBusy, error.message};
}

client::Result<> Link::ToResult(const Status& status) const {
  if (status.ok()) return {};
  client::Error error{client::ErrorKind::kRequest, "BAD_ARGUMENT", {}};
  if (status.code() == Code::kNoList) error.code = "NO_LIST";
  if (status.code() == Code::kExists) error.code = "EXISTS";
  if (status.code() == Code::kInternal || status.code() == Code::kBusy) {
    error = first_failure_.value_or(client::Error{client::ErrorKind::kProtocol, {}, {}});
  }
  error.message = status.message();
  return error;
}

Status ReadStat(const Answer& stat, ListHead& list, uint64_t& count) {
  const client::Fields& fields = stat.fields;
  const std::optional<uint64_t> elements = fields.Number("count");
  const std::optional<uint64_t> expires = fields.Number("expires");
  const Status status =
      ParseStat([&](std::string_view name) { return fields.Text(name); }, list.options);
  if (!status.ok() || !elements || !expires) {
    return {Code::kInternal, "the server's reply to stat is malformed"};
  }
  count = *elements;
  list.expires = *expires;
  return {};
}

}  // namespace memlink::transfer
