// The handle for a list with named fields, and merges on one server and over shards.
#include "client/cpp/include/memlink/list.h"

#include <random>

#include "tests/client/support.h"

namespace memlink::client {
namespace {

using FieldMap = std::map<std::string, int64_t>;

Format BoardFormat() {
  return Format(12).Field("sticky", 1).Signed("votes", 20).Order({"-sticky", "-votes"});
}

TEST(Lists, AHandleReadsAMissingListAsEmpty) {
  Client client = Connect();
  List board(client, "handle:missing", BoardFormat());
  EXPECT_TRUE(board.Range(0, 9).value().empty());
  EXPECT_TRUE(board.Next("a", 9).value().empty());
  EXPECT_TRUE(board.Pop().value().empty());
  EXPECT_EQ(board.Count().value() + board.RemoveAll({{"sticky", 1}}).value(), 0U);
  EXPECT_TRUE(board.Alter().ok());
  EXPECT_TRUE(Refused(board.Find("a"), "NO_VALUE"));
  EXPECT_TRUE(Refused(board.Adjust("a", {{"votes", 1}}), "NO_VALUE"));
  EXPECT_TRUE(Refused(board.Insert("a", {{"vote", 1}}), "no field 'vote'"));
  EXPECT_TRUE(Refused(board.Insert("a", {{"sticky", "1:1"}}), "no colon"));
  EXPECT_TRUE(Refused(List(client, board.key(), Format(8).Order({"x"})).Put("a"), "no field 'x'"));
  EXPECT_TRUE(Refused(client.Stat(board.key()), "NO_LIST"));
}

TEST(Lists, AHandleNamesTheFields) {
  Client client = Connect();
  List board(client, "handle:board", BoardFormat());
  board.Insert("a").value();
  EXPECT_TRUE(board.Put("b", {{"votes", -2}}).value());
  EXPECT_FALSE(board.Put("b").value());
  EXPECT_EQ(board.InsertMany({{"a", {}}, {"c", {{"sticky", 1}}}, {"d", {}, true}}).value(), 2U);
  EXPECT_EQ(board.Adjust("a", {{"votes", +3}}).value().fields,
            (FieldMap{{"sticky", 0}, {"votes", 3}}));
  EXPECT_EQ(Values(board.Range(0, 9)), (Texts{"c", "a", "b"}));
  EXPECT_EQ(Values(board.Next("c", 9, {{{"votes", "..0"}}, Select::kAll})), (Texts{"d", "b"}));
  EXPECT_TRUE(Refused(board.Remove("a", {{"votes", 2}}), "NO_MATCH"));
  board.Set("b", {{"sticky", 1}}, {{"votes", -2}}).value();
  board.Tag("c").value();
  EXPECT_EQ(board.Rank("a").value(), 1U);
  EXPECT_EQ(board.RemoveAll({{"sticky", 0}}).value(), 2U);
}

TEST(Lists, OldAndNewHandlesShareAListWhileItGainsAField) {
  Client client = Connect();
  List old(client, "handle:old", Format(8).Field("kind", 2).RefuseBeyond(1));
  List newer(client, old.key(), Format(9).Field("kind", 2).Time("seen"));
  old.Insert("a", {{"kind", 1}}).value();
  EXPECT_TRUE(Refused(newer.Insert("b"), "FULL"));
  EXPECT_EQ(newer.Find("a").value().fields, (FieldMap{{"kind", 1}, {"seen", 0}}));
  newer.Alter().value();
  newer.Insert("b", {{"seen", "now"}}).value();
  old.Move("a").value();
  EXPECT_EQ(old.Range(0, 9).value().at(1).fields, (FieldMap{{"kind", 0}}));
  EXPECT_EQ(newer.Count({{{"seen", "now-1h.."}}}).value(), 1U);
  client.Rename(old.key(), "handle:renamed").value();
  EXPECT_EQ(old.Count().value(), 0U);
}

// With the cursor last.
Texts LinesOf(const MergedPage& page) {
  Texts lines;
  for (const auto& [list, row] : page.rows)
    lines.push_back(std::to_string(list) + " " + row.value + " " + row.mask);
  lines.push_back(page.cursor);
  return lines;
}

// `whole` is one server, whose merge the end-to-end tests hold against the model.
void ExpectEqualMerges(Client& spread, Client& whole, std::string_view format) {
  std::mt19937 random(1);  // NOLINT(cert-msc32-c,cert-msc51-cpp): a failure must replay.
  Texts keys;
  for (int list = 0; list < 32; ++list) {
    keys.push_back(std::to_string(list) + ":" + std::string(format));
    for (int i = 0; i < list % 8; ++i) {
      const std::string value = std::to_string(random() % 14);
      const std::string mask = std::to_string(static_cast<int>(random() % 3) - 1);
      for (Client* client : {&spread, &whole})
        client->Put(keys.back(), value, mask, 0, format).value();
    }
  }
  ASSERT_TRUE(std::ranges::any_of(keys, [&](const std::string& key) {
    return spread.MasterOf(key).value() != spread.MasterOf(keys[0]).value();
  }));
  for (int round = 0; round < 24; ++round) {
    std::ranges::shuffle(keys, random);
    const Query query = {round % 3 == 0 ? "0.." : "*", Select::kVisible, round % 2 == 0};
    const bool unique = round % 4 < 2;
    std::string cursor = "0";
    do {
      const uint64_t count = 1 + random() % 9;
      const MergedPage page = whole.Merge(keys, count, cursor, query, unique).value();
      ASSERT_EQ(LinesOf(spread.Merge(keys, count, cursor, query, unique).value()), LinesOf(page));
      cursor = page.cursor;
    } while (cursor != "0");
  }
}

TEST(Merges, OverShardsAreAsOnOneServer) {
  Client whole = Connect();
  Client ring({Shard{Given("FIRST")}, Shard{Given("SECOND")}}, Patient());
  Client cluster = Client::Cluster({Given("CLUSTER")}, Patient());
  for (const char* format : {"0/s2/order=-1", "2/s2/order=1", "0/s2/sorted", "2/s2/sorted"}) {
    ExpectEqualMerges(ring, whole, format);
    ExpectEqualMerges(cluster, whole, format);
  }
  Texts keys;
  for (int list = 0; list < 40; ++list) {
    const std::string& key = keys.emplace_back("unlike" + std::to_string(list));
    const bool is_first = ring.MasterOf(key).value() == Given("FIRST");
    ring.Insert(key, "1", "*", 0, is_first ? "0/4/order=1" : "0/4/order=-1").value();
  }
  EXPECT_TRUE(Refused(ring.Merge(keys, 5), "cannot be merged"));
  EXPECT_TRUE(Refused(ring.Merge(keys, 5, "junk"), "cursor"));
  EXPECT_TRUE(ring.Merge({}, 5).value().rows.empty());
}

}  // namespace
}  // namespace memlink::client
