// Finds the masters of a Redis Cluster.
#include "tools/transfer/redis_cluster.h"

#include <algorithm>

#include "base/text.h"
#include "client/cpp/call.h"

namespace memlink::transfer {
namespace {

// Every user may send HELLO, whose reply names the server's mode. A Redis before 6 does not know
// it, but has no users either.
client::Result<bool> SaysItIsInCluster(RedisConnection& connection) {
  bool is_in_cluster = false;
  connection.Send({"HELLO", "2"});
  MEMLINK_CLIENT_TRY(connection.Read([&](std::string_view word) {
    if (word == "cluster") is_in_cluster = true;
  }));
  return is_in_cluster;
}

// The line is "id ip:port@bus-port[,hostname] flags master ping pong epoch link slot...".
RedisMaster ParseNodeLine(std::string_view line, const RedisServer& server) {
  Splitter words(line, ' ');
  words.Next();
  const std::string_view address = Splitter(words.Next(), '@').Next();
  const bool is_myself = words.Next().find("myself") != std::string_view::npos;
  for (int i = 0; i < 5; ++i) words.Next();
  RedisMaster master;
  while (!words.done()) master.slots.append(words.Next()).append(" ");
  const size_t colon = std::min(address.rfind(':'), address.size());
  const Address parsed = {
      std::string(address.substr(0, colon)),
      ParseInteger<uint16_t>(address.substr(std::min(colon + 1, address.size()))).value_or(0)};
  // A node may not know its own address, and its certificate is for the name in the URL.
  master.address = is_myself ? server.endpoint.ToString() : parsed.ToString();
  return master;
}

}  // namespace

client::Result<std::vector<RedisMaster>> FindRedisMasters(RedisConnection& connection,
                                                          const RedisServer& server) {
  std::vector<RedisMaster> masters;
  const client::Result<RedisReply> nodes = connection.Ask({"CLUSTER", "NODES"});
  MEMLINK_CLIENT_TRY(nodes);
  const RedisReply& reply = nodes.value();
  if (reply.type != RedisReply::kText || reply.text.size() >= RedisConnection::kMaxStringBytes) {
    const client::Result<bool> is_in_cluster = SaysItIsInCluster(connection);
    MEMLINK_CLIENT_TRY(is_in_cluster);
    if (is_in_cluster.value()) return connection.Unexpected("CLUSTER NODES", reply);
    return masters;
  }
  for (Splitter lines(reply.text, '\n'); !lines.done();) {
    RedisMaster master = ParseNodeLine(Trim(lines.Next()), server);
    if (master.slots.find('[') != std::string::npos) {
      return connection.Fail(client::ErrorKind::kTryAgain,
                             "its cluster is moving a slot; try again when that has ended");
    }
    if (!master.slots.empty()) masters.push_back(std::move(master));
  }
  std::ranges::sort(masters);
  return masters;
}

}  // namespace memlink::transfer
