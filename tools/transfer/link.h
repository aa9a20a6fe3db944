// Pipelines a transfer's requests through the client library.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "client/cpp/include/memlink/client.h"
#include "tools/transfer/list_data.h"

namespace memlink::transfer {

// Of a failed status, only kNoList and kExists mean what they say. Any other is kInternal if the
// request may have taken effect, and kBusy if not; Link::ToResult has its true kind.
struct Answer {
  Status status;
  uint64_t number = 0;
  client::Fields fields;
  std::vector<client::Row> rows;
};

// `client` must outlive it.
class Link {
 public:
  explicit Link(client::Client& client) : client_(client) {}

  // If the servers have cold stores, later pages push no other lists out of memory.
  Status SpareHotLists();

  // Each queues one request.
  void Stat(std::string_view key);
  void Digest(std::string_view key);
  void Page(std::string_view key, uint64_t from, uint64_t count);
  void Create(std::string_view key, const ListOptions& options);
  void Append(std::string_view key, std::string_view rows, bool skips_duplicates);
  void SetMax(std::string_view key, uint64_t max);
  void Expire(std::string_view key, uint64_t exptime);
  void Rename(std::string_view key, std::string_view new_key, bool replace);
  void Remove(std::string_view key);

  // Sends the queued requests, and gives an answer for each.
  std::vector<Answer> Collect();

  // Calls `visit` with each page of the keys that start with `prefix`.
  Status ForEachKeys(std::string_view prefix,
                     const std::function<Status(const std::vector<std::string>&)>& visit);

  // The prefixes of the namespaces that this user may read, on one of the masters.
  Status ReadNamespaces(std::set<std::string, std::less<>>& prefixes);

  // For a status that began with an answer, or in this program.
  client::Result<> ToResult(const Status& status) const;

 private:
  template <typename T>
  void Await(client::Pending<T> pending);
  Status ToStatus(const client::Error& error);

  client::Client& client_;
  client::Pipeline pipeline_;
  std::vector<std::function<Answer()>> awaited_;
  std::optional<client::Error> first_failure_;
  bool peeks_ = false;
};

// Fills in all of `list` but its key from the answer to Stat.
Status ReadStat(const Answer& stat, ListHead& list, uint64_t& count);

}  // namespace memlink::transfer
