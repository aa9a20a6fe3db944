// Reads the lists and sorted sets of a running Redis. It sends no command that writes.
#pragma once

#include <span>
#include <string>

#include "tools/transfer/import_plan.h"
#include "tools/transfer/key_counts.h"
#include "tools/transfer/redis_connection.h"
#include "tools/transfer/redis_key.h"

namespace memlink::transfer {

// Its lines are the numbers of the keys, in the order in which it copies them.
class RedisReader final : public ImportSource {
 public:
  // `options.path` is the URL.
  RedisReader(const ImportOptions& options, Link& link, Console& console, Tally& left_out_elements)
      : options_(options), link_(link), console_(console), left_out_elements_(left_out_elements) {}

  // Gives `sink` each key that can be copied whole, and names each other key in a warning.
  client::Result<> Read(ListSink& sink);

  const Tally& left_out_keys() const { return left_out_keys_; }
  uint64_t rounded_scores() const { return rounded_scores_; }

  bool has_lines() const override { return false; }
  std::string At(uint64_t line, std::string_view cause) const override;
  std::string DescribeProgress(uint64_t checked) const override;

 private:
  struct Key {
    std::string_view name;
    bool is_sorted_set = false;
  };
  // What the replies for a page said, besides its elements.
  struct PageEnd {
    bool is_full = false;  // More elements may follow.
    int64_t ttl_ms = 0;    // As PTTL gives it.
    std::optional<KeyProblem> problem;
  };

  client::Result<> ReadCluster(const RedisServer& server);
  client::Result<> WarnOfStaleReplica();
  client::Result<> ScanServer();
  client::Result<> CopyKeys(std::span<const std::string> names);
  client::Result<> PickKey(std::string_view name, std::vector<Key>& keys);
  client::Result<> CopyLongKey(const Key& key);
  void AskForPage(const Key& key, uint64_t from, uint64_t count);
  client::Result<PageEnd> ReadPage(RedisKeyRows& rows, uint64_t count);
  client::Result<> Deliver(const Key& key, RedisKeyRows& rows, const PageEnd& end);
  void LeaveOut(std::string_view name, const KeyProblem& problem);
  void ShowProgress();

  const ImportOptions& options_;
  Link& link_;
  Console& console_;
  Tally& left_out_elements_;
  ListSink* sink_ = nullptr;
  RedisConversion conversion_;
  std::unique_ptr<RedisConnection> connection_;  // To the server that is being read.
  KeyCounts seen_;
  Tally left_out_keys_;
  uint64_t found_keys_ = 0;
  uint64_t copied_keys_ = 0;
  uint64_t vanished_keys_ = 0;
  uint64_t read_elements_ = 0;
  uint64_t rounded_scores_ = 0;
};

}  // namespace memlink::transfer
