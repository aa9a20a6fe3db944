// The cluster client against servers that refuse, lie or fall silent as each test tells them to.
#include "tests/client/scripted.h"

namespace memlink::client {
namespace {

using enum ErrorKind;

constexpr std::chrono::milliseconds kNoRetries(0);

std::string TableOf(const Scripted& master, int version = 1, const std::string& id = "c") {
  return "cluster " + id + "\r\nversion " + std::to_string(version) +
         "\r\nshard a 1 serving 0-1023 " + master.address() + "\r\n";
}

std::string MovedTo(const Scripted& server) { return "400 MOVED 1 " + server.address() + "\r\n"; }

Client ClientOfOnly(Scripted& server, const Options& options = Patient()) {
  server.HoldTable(TableOf(server));
  return Client::Cluster({server.address()}, options);
}

TEST(ClusterFaults, BucketsAreAsDocumented) {
  EXPECT_EQ(Client::BucketOf("123456789"), 451);
  for (const char* key :
       {"board:7", "a{board:7}b", "@list|range|board:7|*|0|9", "@list|stat||board:7"}) {
    EXPECT_EQ(Client::BucketOf(key), 563) << key;
  }
}

TEST(ClusterFaults, BadSeedsAndOptionsAreTheErrorOfEveryCommand) {
  Scripted server({"300 DENIED cluster is off\r\n"});
  EXPECT_TRUE(Refused(Client::Cluster({}).Count("k"), "1 to 256 seeds"));
  EXPECT_TRUE(Refused(Client::Cluster(Texts(257, server.address())).Keys().Next(), "1 to 256"));
  EXPECT_TRUE(Refused(Client::Cluster({server.address(), "a b"}).Masters(), "the address"));
  const Options negative = Options().RetryTime(std::chrono::seconds(-1));
  EXPECT_TRUE(Refused(Client::Cluster({server.address()}, negative).Count("k"), "RetryTime"));
  Client client = Client::Cluster({server.address()}, Patient());
  EXPECT_TRUE(Refused(client.Ping(), "Client::Server"));
  EXPECT_TRUE(Refused(client.Count("k"), server.address() + ": cluster is off"));
  EXPECT_EQ(server.lines(), Texts{"cluster"});
}

TEST(ClusterFaults, RefusalsThatPassAreRepeatedAndOthersAreNot) {
  Scripted server({"400 BUSY .\r\n", "400 NO_LEASE .\r\n", "300 READ_ONLY .\r\n",
                   "400 LOADING .\r\n", "400 NO_REPLICAS .\r\n", "200\r\n",
                   "SERVER_ERROR 400 BUSY .\r\n", "SERVER_ERROR not my vbucket\r\n",
                   "SERVER_ERROR temporary failure\r\n", "7\r\n", "400 NO_MEMORY .\r\n",
                   "500 UNCONFIRMED .\r\n", "500 BUSY .\r\n", "$", "$", "$", "200 3\r\n"});
  Client client = ClientOfOnly(server);
  client.Rmkey("a").value();
  EXPECT_EQ(client.Incr("b").value(), 7U);
  EXPECT_TRUE(Fails(client.Rmkey("c"), kTryAgain, "NO_MEMORY"));
  EXPECT_TRUE(Fails(client.Rmkey("d"), kServer, "UNCONFIRMED"));
  EXPECT_TRUE(Fails(client.Rmkey("e"), kServer, "BUSY"));
  EXPECT_TRUE(Fails(client.Rmkey("f"), kUnknownOutcome, "may or may not"));
  EXPECT_EQ(client.Count("g").value(), 3U);
  Texts expected(6, "rmkey a");
  expected.insert(expected.end(), 4, "incr b 1");
  expected.insert(expected.end(), {"rmkey c", "rmkey d", "rmkey e", "rmkey f"});
  expected.insert(expected.end(), 3, "count g *");
  EXPECT_EQ(server.lines(), expected);
}

TEST(ClusterFaults, APipelineKeepsEachKeysOrder) {
  const std::string busy = "400 BUSY .\r\n";
  Scripted server({busy, "200\r\n", busy, "300 NO_LIST .\r\n", "200 1\r\n", busy,
                   "500 UNCONFIRMED .\r\n", "200 9\r\n",
                   // Only the key's first call is tried, until it gets through.
                   busy, "200\r\n", "200\r\n", "200 2\r\n"});
  Client client = ClientOfOnly(server);
  Pipeline pipeline;
  const auto overtaken = pipeline.Expire("a", 1);
  const auto overtaking = pipeline.Expire("a", 2);
  const auto create = pipeline.Create("b", 8);
  const auto too_early = pipeline.Expire("b", 3);
  const auto stale = pipeline.Count("b");
  const auto perhaps_overtaken = pipeline.Count("c");
  const auto in_doubt = pipeline.Rmkey("c");
  const auto other = pipeline.Count("d");
  EXPECT_TRUE(Fails(client.Run(pipeline), kServer, "UNCONFIRMED"));
  EXPECT_TRUE(Fails(overtaken.result(), kTryAgain, "BUSY"));
  EXPECT_TRUE(overtaking.result().ok() && create.result().ok() && too_early.result().ok());
  EXPECT_EQ(stale.result().value(), 2U);
  EXPECT_TRUE(Fails(perhaps_overtaken.result(), kTryAgain, "BUSY"));
  EXPECT_TRUE(in_doubt.result().error().in_doubt());
  EXPECT_EQ(other.result().value(), 9U);
  const Texts lines = server.lines();
  EXPECT_EQ(Texts(lines.begin() + 8, lines.end()),
            (Texts{"create b 8 0", "create b 8 0", "expire b 3", "count b *"}));
}

bool FindsTheNewMasterAfter(const std::string& reply) {
  Scripted first({reply});
  const Scripted second({});
  first.HoldTable(TableOf(second, 2), /*after_lines=*/1);
  Client client = ClientOfOnly(first, Patient().RetryTime(kNoRetries));
  EXPECT_FALSE(client.Rmkey("a").ok());
  EXPECT_EQ(first.lines(), Texts{"rmkey a"});
  return client.MasterOf("b").value() == second.address();
}

TEST(ClusterFaults, AFailureThatIsNotRepeatedHasTheTableRenewedBeforeTheNextCall) {
  for (const char* reply : {"500 UNCONFIRMED .\r\n", "$", "400 NO_LEASE .\r\n"}) {
    // The look at the table is brief, and so may fail on a machine that stalls.
    int tries = 0;
    while (tries < 5 && !FindsTheNewMasterAfter(reply)) ++tries;
    EXPECT_LT(tries, 5) << reply;
  }
}

TEST(ClusterFaults, MovedIsFollowedWithoutATableAndWithoutRetriesButNotForEver) {
  Scripted target({"200 5\r\n"});
  Scripted source({MovedTo(target)});
  target.HoldTable("nonsense");
  EXPECT_EQ(ClientOfOnly(source, Patient().RetryTime(kNoRetries)).Count("k").value(), 5U);

  for (const char* rest : {"", " 1", " x 127.0.0.1:1", " 1024 127.0.0.1:1", " 1 ./socket",
                           " 1 127.0.0.1", " 1 127.0.0.1:99999", " 1 \x1b[2J:1"}) {
    Scripted server(std::deque<std::string>(6, std::string("400 MOVED") + rest + "\r\n"));
    const Result<> moved = ClientOfOnly(server, Patient().RetryTime(kNoRetries)).Rmkey("k");
    EXPECT_TRUE(Fails(moved, kTryAgain, "MOVED")) << rest;
    EXPECT_EQ(moved.error().message.find('\x1b'), std::string::npos);
    EXPECT_EQ(server.lines().size(), 6U);
  }
}

TEST(ClusterFaults, OnlyANewerTableOfTheSameClusterIsTaken) {
  Scripted server({});
  const Scripted other({});
  server.HoldTable(TableOf(server, 5));
  Client client = Client::Cluster({server.address()}, Patient());
  for (const std::string& text :
       {TableOf(server, 5), TableOf(other, 4), TableOf(other, 5), TableOf(other, 6, "foreign"),
        TableOf(other, 6) + "shard b 1 serving 7 127.0.0.1:1\r\n"}) {
    server.HoldTable(text);
    EXPECT_EQ(client.ClusterTable().value().Number("version"), 5U) << text;
    EXPECT_EQ(client.Masters().value(), Texts{server.address()}) << text;
  }
  server.HoldTable(TableOf(server, 6) + "novelty 1 2\r\n");
  while (client.ClusterTable().value().Number("version") != 6U) {
  }
  EXPECT_EQ(client.ClusterTable().value().Text("novelty"), "1 2");
}

TEST(ClusterFaults, AMalformedTableIsAnErrorThatNamesItsServer) {
  const std::string head = "cluster c\r\nversion 1\r\n";
  const std::pair<std::string, const char*> cases[] = {
      {"", "no cluster or version"},
      {head, "to no shard"},
      {head + "shard a 1 serving 0-1024 127.0.0.1:1\r\n", "line 3"},
      {head + "shard a 1 serving 0-1023 ./socket\r\n", "line 3"},
      {head + "shard \x1b[2J 1 serving 0-1023 127.0.0.1:1\r\n", "\\x1b[2J"},
      {head + std::string(2000, 'x'), "over the limit"},
  };
  for (const auto& [text, cause] : cases) {
    Scripted server({});
    server.HoldTable(text);
    const Result<> result =
        Client::Cluster({server.address()}, Patient().MaxReplyBytes(1024)).Rmkey("k");
    EXPECT_TRUE(Fails(result, kProtocol, cause));
    EXPECT_TRUE(Fails(result, kProtocol, server.address()));
    EXPECT_TRUE(server.lines().empty());
  }
}

TEST(ClusterFaults, AShardWithoutAMasterIsAnErrorOnceTheRetryTimeHasPassed) {
  Scripted server({});
  server.HoldTable("cluster c\r\nversion 1\r\nshard a 0 electing 0-1023 -\r\n");
  Client client =
      Client::Cluster({server.address()}, Patient().RetryTime(std::chrono::milliseconds(10)));
  EXPECT_TRUE(Fails(client.Count("k"), kTryAgain, "NO_LEASE: shard a has no master"));
  EXPECT_TRUE(Fails(client.MasterOf("k"), kTryAgain, "no master"));
  EXPECT_TRUE(Fails(client.Keys().Next(), kTryAgain, "no master"));
  EXPECT_TRUE(client.Masters().value().empty());
}

}  // namespace
}  // namespace memlink::client
