// Reads the lists and sorted sets of a running Redis.
//
// Each key is copied as it was at one moment. A key that fits in a page is read by one command. A
// longer key is read in pages under WATCH, which shows whether it changed meanwhile. If it did, it
// is read again by one command, which holds up Redis for longer.
#include "tools/transfer/redis_reader.h"

#include <fmt/format.h>

#include <algorithm>
#include <chrono>

#include "base/password_file.h"
#include "base/text.h"
#include "client/cpp/call.h"
#include "tools/transfer/redis_cluster.h"
#include "wire/command_parser.h"

namespace memlink::transfer {
namespace {

constexpr std::string_view kScanCount = "1000";
// COUNT is only a hint, but Redis stays near it.
constexpr size_t kMaxScanBytes = 64 << 20;
// Redis holds the replies for this many keys at once.
constexpr size_t kKeysInFlight = 100;
constexpr uint64_t kRedisPageElements = 1000;
constexpr uint64_t kMaxElementsAtOnce = 1'000'000;
// Of a longer key, only the start is kept and shown.
constexpr size_t kMaxRedisKeyBytes = 1024;
// What PTTL answers.
constexpr int64_t kNoLifetime = -1;
constexpr int64_t kNoSuchKey = -2;

constexpr std::string_view kBadKeyCause = "with a name that MemLink does not allow";

// Some refusals are about one key, so the other keys can still be copied.
std::optional<KeyProblem> ProblemIn(const RedisReply& reply) {
  if (reply.IsError("NOPERM")) return KeyProblem{"that the user may not read", Escape(reply.text)};
  if (reply.IsError("WRONGTYPE")) return KeyProblem{"that changed", "it became another type"};
  return std::nullopt;
}

// Rounded up to a second.
uint64_t UnixTimeAfter(int64_t ttl_ms) {
  const auto now = std::chrono::system_clock::now().time_since_epoch();
  const uint64_t now_ms = now / std::chrono::milliseconds(1);
  return (now_ms + static_cast<uint64_t>(ttl_ms) + 999) / 1000;
}

}  // namespace

client::Result<> RedisReader::Read(ListSink& sink) {
  sink_ = &sink;
  MEMLINK_CLIENT_TRY(link_.ToResult(conversion_.Parse(options_)));
  client::Result<RedisServer> server = ParseRedisUrl(options_.path, options_.redis);
  MEMLINK_CLIENT_TRY(server);
  client::Options::Data& access = server.value().access;
  for (const std::string& warning : WarningsAboutSecret("the password for Redis", access.password))
    console_.Warn(warning);
  if (options_.timeout) access.timeout = access.connect_timeout = *options_.timeout;
  MEMLINK_CLIENT_TRY(ReadCluster(server.value()));
  if (found_keys_ == 0) {
    console_.Warn(
        fmt::format("database {} of Redis has no key that matches {}", server.value().database,
                    Quote(options_.redis.pattern.empty() ? "*" : options_.redis.pattern)));
  }
  if (vanished_keys_ != 0)
    console_.Warn(Counted(vanished_keys_, "key") + " expired or went from Redis during the copy");
  return {};
}

// A server that is in no cluster is read alone.
client::Result<> RedisReader::ReadCluster(const RedisServer& server) {
  const auto connect = [&](const RedisServer& target) -> client::Result<std::vector<RedisMaster>> {
    connection_ = std::make_unique<RedisConnection>();
    MEMLINK_CLIENT_TRY(connection_->Open(target));
    return FindRedisMasters(*connection_, target);
  };
  const client::Result<std::vector<RedisMaster>> masters = connect(server);
  MEMLINK_CLIENT_TRY(masters);
  if (masters.value().empty()) {
    MEMLINK_CLIENT_TRY(WarnOfStaleReplica());
    return ScanServer();
  }
  for (const RedisMaster& master : masters.value()) {
    const client::Result<client::Endpoint> endpoint = client::Endpoint::Parse(master.address);
    MEMLINK_CLIENT_TRY(endpoint);
    const RedisServer node = {endpoint.value(), server.database, server.access};
    MEMLINK_CLIENT_TRY(connect(node));
    MEMLINK_CLIENT_TRY(ScanServer());
    MEMLINK_CLIENT_TRY(FindRedisMasters(*connection_, node));
  }
  // A key that has moved from a later master to an earlier one was found on neither.
  const client::Result<std::vector<RedisMaster>> masters_now = connect(server);
  MEMLINK_CLIENT_TRY(masters_now);
  if (masters_now.value() == masters.value()) return {};
  return connection_->Fail(client::ErrorKind::kTryAgain,
                           "its cluster changed during the copy; try again");
}

client::Result<> RedisReader::WarnOfStaleReplica() {
  const client::Result<RedisReply> info = connection_->Ask({"INFO", "replication"});
  MEMLINK_CLIENT_TRY(info);
  if (info.value().text.find("master_link_status:down") != std::string::npos)
    console_.Warn("this Redis is a replica without a link to its master, so its data may be old");
  return {};
}

client::Result<> RedisReader::ScanServer() {
  const std::string& pattern = options_.redis.pattern;
  std::string cursor = "0";
  do {
    // The cursor, and then the keys.
    std::vector<std::string> found;
    size_t bytes = 0;
    connection_->Send(
        {"SCAN", cursor, "MATCH", pattern.empty() ? "*" : pattern, "COUNT", kScanCount});
    const client::Result<RedisReply> reply = connection_->Read([&](std::string_view string) {
      string = string.substr(0, kMaxRedisKeyBytes);
      bytes += sizeof(std::string) + string.size();
      if (bytes <= kMaxScanBytes) found.emplace_back(string);
    });
    MEMLINK_CLIENT_TRY(reply);
    if (found.empty() || bytes > kMaxScanBytes)
      return connection_->Unexpected("SCAN", reply.value());
    cursor = found[0];
    for (size_t i = 1; i < found.size(); i += kKeysInFlight)
      MEMLINK_CLIENT_TRY(
          CopyKeys(std::span(found).subspan(i, std::min(kKeysInFlight, found.size() - i))));
    ShowProgress();
  } while (cursor != "0");
  return {};
}

client::Result<> RedisReader::CopyKeys(std::span<const std::string> names) {
  std::vector<std::string_view> new_names;
  for (const std::string& name : names) {
    if (name.size() == kMaxRedisKeyBytes) {
      LeaveOut(name + "...", {kBadKeyCause, fmt::format("it is over {} bytes", kMaxKeyBytes)});
      continue;
    }
    // SCAN may return a key twice.
    uint64_t times_seen = 0;
    MEMLINK_CLIENT_TRY(link_.ToResult(seen_.Add(name, 1, times_seen)));
    if (times_seen != 0) continue;
    new_names.push_back(name);
    connection_->Send({"TYPE", name});
  }
  found_keys_ += names.size();
  std::vector<Key> keys;
  for (const std::string_view name : new_names) MEMLINK_CLIENT_TRY(PickKey(name, keys));

  for (const Key& key : keys) AskForPage(key, 0, kRedisPageElements);
  std::vector<Key> long_keys;
  for (const Key& key : keys) {
    RedisKeyRows rows(conversion_, key.is_sorted_set);
    const client::Result<PageEnd> end = ReadPage(rows, kRedisPageElements);
    MEMLINK_CLIENT_TRY(end);
    if (end.value().is_full) {
      read_elements_ -= rows.count();
      long_keys.push_back(key);
    } else {
      MEMLINK_CLIENT_TRY(Deliver(key, rows, end.value()));
    }
  }
  for (const Key& key : long_keys) MEMLINK_CLIENT_TRY(CopyLongKey(key));
  return {};
}

// Reads the reply to TYPE, and adds the key to `keys` if it is to be copied.
client::Result<> RedisReader::PickKey(std::string_view name, std::vector<Key>& keys) {
  const client::Result<RedisReply> reply = connection_->Read();
  MEMLINK_CLIENT_TRY(reply);
  const std::string& type = reply.value().text;
  const std::vector<std::string>& wanted = options_.redis.types;
  const std::string target = options_.key_prefix + std::string(name);
  std::string_view parsed;
  if (const std::optional<KeyProblem> problem = ProblemIn(reply.value())) {
    LeaveOut(name, *problem);
  } else if (reply.value().type != RedisReply::kText) {
    return connection_->Unexpected("TYPE", reply.value());
  } else if (type == "none") {
    ++vanished_keys_;
  } else if (!wanted.empty() && std::ranges::count(wanted, type) == 0) {
    return {};
  } else if (type != "list" && type != "zset") {
    LeaveOut(name, {"of another type", fmt::format("its type is {}", Escape(type))});
  } else if (target.empty()) {
    LeaveOut(name, {kBadKeyCause, "it is empty"});
  } else if (const Status status = ParseKey(target, parsed); !status.ok()) {
    LeaveOut(name, {kBadKeyCause, std::string(status.message())});
  } else {
    keys.push_back({name, type == "zset"});
  }
  return {};
}

client::Result<> RedisReader::CopyLongKey(const Key& key) {
  const client::Result<RedisReply> watch = connection_->Ask({"WATCH", key.name});
  MEMLINK_CLIENT_TRY(watch);
  const bool is_watched = watch.value().type == RedisReply::kText;
  if (is_watched) {
    RedisKeyRows rows(conversion_, key.is_sorted_set);
    client::Result<PageEnd> end = PageEnd{true, 0, {}};
    while (end.value().is_full) {
      AskForPage(key, rows.count(), kRedisPageElements);
      end = ReadPage(rows, kRedisPageElements);
      MEMLINK_CLIENT_TRY(end);
    }
    // An empty transaction is refused if the watched key has changed.
    connection_->Send({"MULTI"});
    connection_->Send({"EXEC"});
    MEMLINK_CLIENT_TRY(connection_->Read());
    const client::Result<RedisReply> exec = connection_->Read();
    MEMLINK_CLIENT_TRY(exec);
    if (exec.value().type == RedisReply::kArray) return Deliver(key, rows, end.value());
    read_elements_ -= rows.count();
  }

  const client::Result<RedisReply> size =
      connection_->Ask({key.is_sorted_set ? "ZCARD" : "LLEN", key.name});
  MEMLINK_CLIENT_TRY(size);
  if (size.value().integer <= static_cast<int64_t>(kMaxElementsAtOnce)) {
    RedisKeyRows rows(conversion_, key.is_sorted_set);
    AskForPage(key, 0, kMaxElementsAtOnce + 1);
    const client::Result<PageEnd> end = ReadPage(rows, kMaxElementsAtOnce + 1);
    MEMLINK_CLIENT_TRY(end);
    if (!end.value().is_full) return Deliver(key, rows, end.value());
  }
  LeaveOut(key.name,
           {"too long to read at one moment",
            fmt::format("it has over {} elements, and {}", kMaxElementsAtOnce,
                        is_watched ? "changed while it was read; pause its writers"
                                   : "Redis refuses WATCH; allow the user +@transaction")});
  return {};
}

void RedisReader::AskForPage(const Key& key, uint64_t from, uint64_t count) {
  const std::string first = fmt::to_string(from);
  const std::string last = fmt::to_string(from + count - 1);
  if (key.is_sorted_set) {
    connection_->Send({"ZRANGE", key.name, first, last, "WITHSCORES"});
  } else {
    connection_->Send({"LRANGE", key.name, first, last});
  }
  connection_->Send({"PTTL", key.name});
}

client::Result<RedisReader::PageEnd> RedisReader::ReadPage(RedisKeyRows& rows, uint64_t count) {
  const uint64_t before = rows.count();
  const client::Result<RedisReply> page =
      connection_->Read([&](std::string_view string) { rows.Take(string); });
  MEMLINK_CLIENT_TRY(page);
  const client::Result<RedisReply> ttl = connection_->Read();
  MEMLINK_CLIENT_TRY(ttl);
  read_elements_ += rows.count() - before;
  ShowProgress();
  for (const std::optional<KeyProblem>& problem :
       {ProblemIn(page.value()), ProblemIn(ttl.value()), rows.problem()}) {
    if (problem) return PageEnd{false, 0, problem};
  }
  if (page.value().type != RedisReply::kArray)
    return connection_->Unexpected("LRANGE or ZRANGE", page.value());
  if (ttl.value().type != RedisReply::kInteger) return connection_->Unexpected("PTTL", ttl.value());
  return PageEnd{rows.count() - before == count, ttl.value().integer, {}};
}

client::Result<> RedisReader::Deliver(const Key& key, RedisKeyRows& rows, const PageEnd& end) {
  const ListHead list = {options_.key_prefix + std::string(key.name), rows.options(),
                         end.ttl_ms == kNoLifetime ? 0 : UnixTimeAfter(end.ttl_ms)};
  if (end.problem) {
    LeaveOut(key.name, *end.problem);
  } else if (rows.count() == 0 || end.ttl_ms == kNoSuchKey) {
    ++vanished_keys_;
  } else if (list.expires > UINT32_MAX) {
    LeaveOut(key.name, {"with too long a lifetime", "it expires after the year 2105; PERSIST it"});
  } else {
    const uint64_t line = ++copied_keys_;
    left_out_elements_.Add(kEmptyCause, rows.empty_count());
    rounded_scores_ += rows.rounded_count();
    MEMLINK_CLIENT_TRY(link_.ToResult(sink_->BeginList(line, list)));
    MEMLINK_CLIENT_TRY(link_.ToResult(
        rows.ForEach([&](const Element& element) { return sink_->Add(line, list, element); })));
    return link_.ToResult(sink_->EndList(line, list));
  }
  return {};
}

void RedisReader::LeaveOut(std::string_view name, const KeyProblem& problem) {
  left_out_keys_.Add(problem.cause);
  console_.Warn(fmt::format("key '{}' is left out: {}", Escape(name), problem.detail));
}

void RedisReader::ShowProgress() {
  console_.Progress([&] { return DescribeProgress(0); });
}

std::string RedisReader::At(uint64_t /*line*/, std::string_view cause) const {
  return std::string(cause);
}

std::string RedisReader::DescribeProgress(uint64_t /*checked*/) const {
  return fmt::format("read {} of {} from Redis", Counted(read_elements_, "element"),
                     Counted(found_keys_, "key"));
}

}  // namespace memlink::transfer
