// The C++ client against a server that misbehaves as each test tells it to.
#include "tests/client/scripted.h"

namespace memlink::client {
namespace {

using enum ErrorKind;

TEST(Faults, WhatWouldBreakTheFramingIsNotSent) {
  Scripted server({"200 1\r\n"});
  Client client = server.Connect();
  for (const std::string& word : Texts{"", "a b", "a\r\nrmkey b", "a\n", {'a', '\0'}, "\x7f"}) {
    EXPECT_TRUE(Refused(client.Rmkey(word), "the key"));
    EXPECT_TRUE(Refused(client.Clean(word), "the key"));
    EXPECT_TRUE(Refused(client.GetMany({word}), "the key"));
    EXPECT_TRUE(Refused(client.Delmask("k", word), "the argument"));
    EXPECT_TRUE(Refused(client.Minsert("k", {{"v", word}}), "the mask"));
  }
  EXPECT_TRUE(Refused(client.Set(std::string(251, 'k'), "v"), "250 bytes"));
  EXPECT_TRUE(Refused(client.Delmask("k", "NoReply"), "noreply"));
  EXPECT_TRUE(Refused(client.Count("k", {std::string(9000, '1')}), "TOO_LARGE"));
  EXPECT_TRUE(Refused(client.Insert("k", std::string(kMaxDataBytes + 1, 'v')), "TOO_LARGE"));
  EXPECT_EQ(client.Count("k").value(), 1U);
  EXPECT_EQ(server.lines(), Texts{"count k *"});
}

TEST(Faults, AReadIsSentOnceMoreButAWriteNever) {
  Scripted server({"200$", "200 5\r\n", "$", "$", "$", "200\r\n"});
  Client client = server.Connect();
  EXPECT_EQ(client.Count("a").value(), 5U);
  EXPECT_TRUE(Fails(client.Count("b"), kConnection, server.address()));
  const Result<std::vector<Row>> popped = client.Pop("c");
  EXPECT_TRUE(Fails(popped, kUnknownOutcome, "may or may not"));
  EXPECT_TRUE(popped.error().in_doubt());
  client.Rmkey("d").value();
  EXPECT_EQ(server.lines(),
            (Texts{"count a *", "count a *", "count b *", "count b *", "pop c head 1", "rmkey d"}));
}

TEST(Faults, ACutPipelineSaysWhatIsKnownOfEachCommand) {
  Scripted server({"300 NO_LIST none\r\n", "200\r\n", "", "$"});
  Client client = server.Connect();
  Pipeline pipeline;
  const auto refused = pipeline.Rmkey("a");
  const auto done = pipeline.Rmkey("b");
  const auto read = pipeline.Count("c");
  const auto unknown = pipeline.Rmkey("d");
  EXPECT_TRUE(Fails(client.Run(pipeline), kUnknownOutcome, "closed"));
  EXPECT_TRUE(Refused(refused.result(), "NO_LIST"));
  EXPECT_TRUE(done.result().ok());
  EXPECT_TRUE(Fails(read.result(), kConnection, "closed"));
  EXPECT_TRUE(Fails(unknown.result(), kUnknownOutcome, "closed"));
  EXPECT_EQ(server.lines().size(), 4U);
}

TEST(Faults, SilenceEndsInATimeOut) {
  const std::chrono::milliseconds brief(20);
  Scripted server({});
  Client client = server.Connect(Patient().Timeout(brief).SlowTimeout(2 * brief));
  EXPECT_TRUE(Fails(client.Count("a"), kTimeout, "20 ms"));
  EXPECT_TRUE(Fails(client.Rmkey("a"), kUnknownOutcome, "20 ms"));
  EXPECT_TRUE(Fails(client.Dump(), kTimeout, "40 ms"));
  const Scripted mute({}, "");
  EXPECT_TRUE(Fails(mute.Connect(Patient().ConnectTimeout(brief)).Rmkey("a"), kTimeout, "20 ms"));
}

TEST(Faults, EachBadReplyHasItsKind) {
  const std::tuple<std::string, ErrorKind, const char*> cases[] = {
      {"300 NEW_CODE why\r\n", kRequest, "NEW_CODE: why"},
      {"400 LOADING \x1b[2J\r\n", kTryAgain, "LOADING: \\x1b[2J"},
      {"500 UNCONFIRMED why\r\n", kServer, "UNCONFIRMED"},
      {"200\r\n", kProtocol, "no sense"},
      {"600 -1\r\n", kProtocol, "no sense"},
      {"600 7\r\n9 v *\r\n", kProtocol, "no sense"},
      {"600 18446744073709551615\r\n", kProtocol, "over the limit"},
      {std::string(9000, 'x'), kProtocol, "over 8192"},
  };
  for (const auto& [reply, kind, cause] : cases) {
    const Scripted server({reply, "200 1\r\n"});
    Client client = server.Connect();
    EXPECT_TRUE(Fails(client.Range("k", 0, 1), kind, cause));
    EXPECT_EQ(client.Count("k").value(), 1U);
  }
}

TEST(Faults, APasswordGoesOnlyToAServerThatAsksForIt) {
  Scripted open({"200 1\r\n"});
  EXPECT_EQ(open.Connect(Patient().Login("u", "p")).Count("k").value(), 1U);
  EXPECT_EQ(open.lines(), Texts{"count k *"});
  Scripted secure({"ERROR\r\n"}, "CLIENT_ERROR this port needs TLS\r\n");
  EXPECT_TRUE(Fails(secure.Connect(Patient().Login("u", "p")).Ping(), kConnection, "needs TLS"));
  EXPECT_EQ(secure.lines(), Texts{});
}

TEST(Faults, AServerWithoutListsGetsNoListsData) {
  Scripted server({"END\r\n"}, "ERROR\r\n");
  Client client = server.Connect();
  EXPECT_TRUE(Fails(client.Insert("k", "flush_all"), kProtocol, "no list commands"));
  EXPECT_FALSE(client.Get("k").value());
  EXPECT_EQ(server.lines(), Texts{"gets k"});
}

TEST(Faults, TheMasterAnswersWhatASlaveRefusesOrDrops) {
  Scripted master({"200 1\r\n", "200 3\r\n"});
  Scripted slave({"300 NO_LIST not yet\r\n", "200 2\r\n", "$", "$"});
  Client client({Shard{master.address(), {slave.address()}}}, Patient());
  for (const uint64_t expected : {1, 2, 3}) EXPECT_EQ(client.Count("k").value(), expected);
}

TEST(Faults, ABadAddressOrOptionIsTheErrorOfEveryCommand) {
  for (const char* address : {"", "a:0", "a:65536", "a:x", "a b"}) {
    EXPECT_TRUE(Refused(Client(address).Masters(), "the address")) << address;
  }
  const Scripted server({});
  EXPECT_TRUE(Refused(server.Connect(Options().Timeout({})).Ping(), "time-out"));
  EXPECT_TRUE(Refused(server.Connect(Options().Login("a b", "p")).Ping(), "the user"));
  EXPECT_TRUE(Refused(server.Connect(Options().Tls("/nonexistent")).Ping(), "No such file"));
  const Shard shard = {server.address()};
  EXPECT_TRUE(Refused(Client({shard, shard}).Ping(), "earlier one"));
}

}  // namespace
}  // namespace memlink::client
