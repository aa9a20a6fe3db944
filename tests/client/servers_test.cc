// The C++ client with shards, slaves, restarts, logins and TLS.
#include <algorithm>
#include <fstream>
#include <set>

#include "tests/client/support.h"

namespace memlink::client {
namespace {

// The file has rings: their numbers of servers and keys, each server, and each key with its server.
TEST(Ketama, AgreesWithLibmemcached) {
  std::ifstream file(Given("PLACES"));
  int compared = 0;
  for (size_t servers = 0, keys = 0; file >> servers >> keys;) {
    std::vector<Shard> shards(servers);
    for (Shard& shard : shards) file >> shard.master >> shard.weight;
    Client client(shards);
    const Texts masters = client.Masters().value();
    std::string key;
    for (size_t index = 0; keys-- > 0 && file >> key >> index; ++compared) {
      ASSERT_EQ(client.MasterOf(key).value(), masters[index]) << key << " among " << servers;
    }
  }
  EXPECT_EQ(std::to_string(compared), Given("KEYS"));
}

TEST(Ketama, HashTagsAndNamesDecideThePlace) {
  std::vector<Shard> shards;
  std::vector<Shard> moved;
  for (int i = 0; i < 20; ++i) {
    shards.push_back({"db" + std::to_string(i) + ".test"});
    moved.push_back({.master = "new-" + shards.back().master, .name = shards.back().master});
  }
  Client plain(shards);
  Client tagged(shards, Options().HashTags());
  const std::pair<const char*, const char*> cases[] = {
      {"a{b}c", "b"}, {"{b}{c}", "b"}, {"}a{{b}}", "{b"}, {"a{}{b}", "a{}{b}"}, {"a{b", "a{b"}};
  for (const auto& [key, hashed] : cases) {
    EXPECT_EQ(tagged.MasterOf(key).value(), plain.MasterOf(hashed).value());
    EXPECT_EQ(Client(moved).MasterOf(key).value(), "new-" + plain.MasterOf(key).value());
  }
}

TEST(Shards, ShowAndRemoveTheKeysOfAPrefixOnEach) {
  Client client({Shard{Given("SERVER")}, Shard{Given("OTHER")}}, Patient());
  Pipeline pipeline;
  for (int i = 0; i < 50; ++i) {
    pipeline.Create("p" + std::to_string(i), 8);
    pipeline.Set("p" + std::to_string(i), "v");
  }
  client.Run(pipeline).value();
  EXPECT_TRUE(Refused(client.Rmprefix("", KeySpace::kLists), "the argument"));
  EXPECT_EQ(client.Rmprefix("p1", KeySpace::kItems).value(), 11U);
  EXPECT_TRUE(client.ItemKeys("p1").Next().value().empty());
  EXPECT_EQ(client.ItemKeys("p49").Next().value(), Texts{"p49"});
  EXPECT_EQ(client.Server(client.MasterOf("p49").value()).Items(0, 10, "p49").value().keys,
            Texts{"p49"});
  EXPECT_EQ(client.Rmprefix("p", KeySpace::kLists).value(), 50U);
  EXPECT_EQ(client.Rmprefix("p", KeySpace::kItems).value(), 39U);
}

TEST(Shards, HoldTheirOwnKeysAndFailOnTheirOwn) {
  Client client({Shard{Given("SERVER")}, Shard{Given("OTHER")}}, Patient());
  Pipeline pipeline;
  std::multiset<std::string> keys;
  for (int i = 0; i < 2500; ++i) pipeline.Create(*keys.insert("key" + std::to_string(i)), 8);
  client.Run(pipeline).value();
  std::multiset<std::string> found;
  KeyPager pager = client.Keys("key");
  for (Texts page; !(page = pager.Next().value()).empty();) found.insert(page.begin(), page.end());
  EXPECT_EQ(found, keys);
  const auto is_first = [&](const std::string& key) {
    return client.MasterOf(key).value() == Given("SERVER");
  };
  EXPECT_EQ(client.Server(Given("SERVER")).Stat().value().Number("lists"),
            std::ranges::count_if(keys, is_first));
  EXPECT_TRUE(Refused(client.Dump(), "Client::Server"));

  Request("kill");
  std::map<std::string, Pending<uint64_t>> counts;
  for (const std::string& key : keys) counts.emplace(key, pipeline.Count(key));
  EXPECT_TRUE(Fails(client.Run(pipeline), ErrorKind::kConnection, Given("OTHER")));
  for (const auto& [key, count] : counts) EXPECT_EQ(count.result().ok(), is_first(key));
}

TEST(Slaves, AnswerListReadsUntilTheyFail) {
  Client client({Shard{Given("SERVER"), {Given("OTHER")}}}, Patient());
  client.Create("list", 8).value();
  Request("sync");
  EXPECT_TRUE(Refused(client.Server(Given("OTHER")).Insert("list", "v"), "READ_ONLY"));
  // Cut loose, it lags for ever, which shows who answers.
  client.Server(Given("OTHER")).RoleMaster().value();
  client.Insert("list", "v").value();
  client.Set("item", "v").value();
  EXPECT_EQ(client.Count("list").value(), 0U);
  EXPECT_EQ(client.WithoutSlaves().Count("list").value(), 1U);
  EXPECT_TRUE(client.Get("item").value());
  Pipeline pipeline;
  pipeline.Insert("list", "w");
  const Pending<uint64_t> count = pipeline.Count("list");
  client.Run(pipeline).value();
  EXPECT_EQ(count.result().value(), 2U);
  Request("kill");
  EXPECT_EQ(Values(client.Pages("list").Next()), (Texts{"w", "v"}));
}

Options Trusting() { return Patient().Tls(Given("AUTHORITY")); }

TEST(Access, NeedsATrustedServerAndTheRightPassword) {
  const auto ping = [](const Options& options) { return Connect("SERVER", options).Ping(); };
  const ErrorKind refused = ErrorKind::kAuthentication;
  EXPECT_TRUE(Fails(ping(Patient()), ErrorKind::kConnection, "TLS"));
  EXPECT_TRUE(Fails(ping(Patient().Tls()), refused, "not trusted"));
  EXPECT_TRUE(Fails(ping(Trusting().TlsHostname("other.test")), refused, "mismatch"));
  EXPECT_TRUE(Fails(ping(Trusting()), refused, "wants a user"));
  EXPECT_TRUE(Fails(ping(Trusting().Login("forum", "wrong")), refused, "is refused"));
  EXPECT_TRUE(ping(Patient().TlsVerify(false).Login("forum", Given("PASSWORD"))).ok());
}

TEST(Access, AWriteAfterARestartLogsInAnewAndRunsOnce) {
  Client client = Connect("SERVER", Trusting().Login("forum", Given("PASSWORD")));
  client.Create("list", 8).value();
  Request("restart");
  client.Insert("list", "v").value();
  EXPECT_EQ(client.Count("list").value(), 1U);
  Pipeline pipeline;
  const std::string large(900'000, 'x');
  for (int i = 0; i < 10; ++i) {
    pipeline.Set("large", large);
    pipeline.Get("large");
  }
  client.Run(pipeline).value();
  EXPECT_TRUE(client.GetMany({"large"}).value().at("large").value == large);
}

}  // namespace
}  // namespace memlink::client
