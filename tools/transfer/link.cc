// Pipelines a transfer's requests through the client library.
#include "tools/transfer/link.h"

#include <type_traits>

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
  Await(pipeline_.Range(key, from, count, {.select = client::Select::kAll}));
}

void Link::Create(const ListHead& list) {
  const ListOptions& options = list.options;
  Await(pipeline_.Create(list.key, options.valuelen, MaskFormatOf(options),
                         {options.unique, options.sorted, options.max,
                          options.drop_head ? client::End::kHead : client::End::kTail}));
}

void Link::Append(std::string_view key, std::string_view rows) {
  std::vector<client::Row> split;
  for (Element element; TakeRow(rows, element);) {
    split.push_back({std::string(element.value), std::string(element.mask), element.tagged});
  }
  Await(pipeline_.Minsert(key, split, client::kTail));
}

void Link::Expire(const ListHead& list) {
  Await(pipeline_.Expire(list.key, static_cast<int64_t>(list.expires)));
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

Status Link::ToStatus(const client::Error& error) {
  if (error.code == "NO_LIST") return {Code::kNoList, error.message};
  if (error.code == "EXISTS") return {Code::kExists, error.message};
  if (!first_failure_) first_failure_ = error;
  const bool is_uncertain =
      error.kind == client::ErrorKind::kServer || error.kind == client::ErrorKind::kUnknownOutcome;
  return {is_uncertain ? Code::kInternal : Code::kBusy, error.message};
}

client::Error Link::ToError(const Status& status) const {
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
  const Status status = ReadListOptions(
      {fields.Text("valuelen"), fields.Text("maskformat"), fields.Text("unique") == "1",
       fields.Text("sorted") == "1", fields.Text("max"), fields.Text("drop")},
      list.options);
  if (!status.ok() || !elements || !expires) {
    return {Code::kInternal, "the server's reply to stat is malformed"};
  }
  count = *elements;
  list.expires = *expires;
  return {};
}

}  // namespace memlink::transfer
