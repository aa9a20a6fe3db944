// Claims, and the worker loop.
#include "client/cpp/include/memlink/worker.h"

#include <csignal>

#include "client/cpp/include/memlink/list.h"
#include "tests/client/support.h"

namespace memlink::client {
namespace {

using std::chrono::hours;
using std::chrono::milliseconds;

Format JobFormat(uint32_t attempts) {
  return Format(4096).Time("due").Field("deliveries", 8).Queue(attempts);
}

TEST(Queues, AClaimMayWaitLongerThanTheTimeoutAndItsMaskIsTheReceipt) {
  Client client = Connect();
  List queue(client, "claimed", JobFormat(0));
  queue.Insert(std::string(4096, '\n'), {{"due", "now+1500ms"}}).value();
  List(client, "claimed", JobFormat(3).RefuseBeyond(9)).Alter().value();
  EXPECT_EQ(client.Stat("claimed").value().Text("attempts"), "3");
  EXPECT_EQ(client.Claim("claimed", 9, hours(1)).value().key, "");
  Client hasty = Connect("SERVER", Patient().Timeout(milliseconds(1000)));
  const Claimed claimed = hasty.Claim("absent", 9, hours(1), hours(1), {"claimed"}).value();
  ASSERT_EQ(claimed.key, "claimed");
  ASSERT_EQ(claimed.rows.size(), 1U);
  client.Remove(claimed.key, std::string(4096, '\n'), claimed.rows[0].mask).value();
  EXPECT_TRUE(client.Pop("claimed", End::kHead, 1, milliseconds(5)).value().empty());

  Client ring(std::vector<Shard>{{Given("SERVER")}, {"127.0.0.1:1"}});
  Texts others;
  for (char key = 'a'; key < 'p'; ++key) others.emplace_back(1, key);
  EXPECT_TRUE(Refused(ring.Claim("claimed", 1, hours(1), {}, others), "different shards"));
}

TEST(Queues, APagerAsksForFewerRowsIfAReplyWouldBeTooLarge) {
  Client client = Connect();
  for (int i = 0; i < 1100; ++i)
    client.Insert("longest", std::string(32'760, 'x') + std::to_string(i), "*", kTail, "32768/0")
        .value();
  Pager pager = client.Pages("longest", {}, 5000);
  size_t rows = 0;
  while (const size_t size = pager.Next().value().size()) rows += size;
  EXPECT_EQ(rows, 1100U);
}

TEST(Queues, AWorkerFinishesRetriesAndKeepsItsLease) {
  Client client = Connect();
  List queue(client, "worked", JobFormat(2));
  for (const char* value : {"slow", "throws", "fails once"}) queue.Insert(value).value();
  Worker worker(Connect(), {"not-yet", "worked"});
  Texts runs;
  Texts errors;
  worker.Lease(milliseconds(1200)).Backoff(milliseconds(1), milliseconds(1)).Wait(milliseconds(20));
  worker.OnError([&](const Error& error) { errors.push_back(error.ToString()); });
  worker
      .Run([&](const Job& job) {
        runs.push_back(job.value + " " + std::to_string(job.deliveries));
        if (job.value == "slow") {
          // Until its first lease has been over for some time.
          const std::string beyond = std::to_string(std::stoull(job.mask) + 1500) + "..";
          client.Create("timer", "1/0").value();
          while (client.Count("worked", {beyond}).value() == 0)
            client.Pop("timer", End::kHead, 1, milliseconds(20)).value();
        }
        if (runs.size() == 5) worker.Stop();
        if (job.value == "throws") throw std::runtime_error("no\x1b");
        return job.value == "slow" || job.deliveries == 2;
      })
      .value();
  EXPECT_EQ(runs, (Texts{"slow 1", "throws 1", "fails once 1", "throws 2", "fails once 2"}));
  EXPECT_EQ(errors, Texts(2, "JOB_FAILED: the function threw 'no\\x1b'"));
  EXPECT_EQ(Values(queue.Range(0, 9, {{}, Select::kAll})), Texts{"throws"});
}

TEST(Queues, AWorkerGivesUpOnAListThatIsNoQueue) {
  Connect().Create("no-queue", "8/0").value();
  EXPECT_TRUE(Refused(Worker(Connect(), {"no-queue"}).Run([](const Job&) { return true; }),
                      "without queue"));
}

// Last, as a signal stops every later worker of this process too.
TEST(Queues, ASignalStopsAWorkerOnceItsJobIsFinished) {
  Client client = Connect();
  List queue(client, "signalled", JobFormat(0));
  for (const char* value : {"first", "second"}) queue.Insert(value).value();
  Worker::StopOnSignals();
  Worker(Connect(), {"signalled"}).Run([](const Job&) { return std::raise(SIGTERM) == 0; }).value();
  EXPECT_EQ(Values(queue.Range(0, 9)), Texts{"second"});
}

}  // namespace
}  // namespace memlink::client
