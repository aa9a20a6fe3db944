// The engine without a socket: how fast filters scan, and what a second thread adds.
#include <fmt/format.h>
#include <fmt/ranges.h>

#include <barrier>
#include <thread>

#include "base/text.h"
#include "bench/workload.h"
#include "engine/service/list_service.h"
#include "engine/store/database.h"
#include "wire/command_parser.h"
#include "wire/errors.h"
#include "wire/text_reply.h"

namespace memlink::bench {
namespace {

constexpr uint64_t kLength = 1'000'000;
constexpr int kRounds = 15;

void Succeed(const Status& status) { Expect(status.ok(), status.ok() ? "" : Explain(status)); }

// The lists with their log and the threads that sync it, as a host would have them.
class LocalEngine {
 public:
  LocalEngine() {
    Succeed(OpenDataFolder(scratch_.path(), FolderUse::kServe, folder_));
    database_.emplace(settings_, logger_, *folder_, pool_, &pool_, /*cold=*/nullptr,
                      [] { return 1; });
    replication_.emplace(settings_, logger_, *database_, nullptr);
    Succeed(replication_->Prepare());
    Succeed(database_->Open());
    service_.emplace(settings_, logger_, *database_, *replication_, ports_, nullptr);
  }

  Store& store() { return database_->store(); }

 private:
  const ScratchFolder scratch_;
  Settings settings_;
  const Logger logger_{settings_.log_level, [](const std::string& /*line*/) {}};
  Pool pool_;
  std::unique_ptr<FileSystem> folder_;
  std::optional<Database> database_;
  std::optional<Replication> replication_;
  const PortGuard ports_;
  std::optional<ListService> service_;
};

// What a worker does between reading requests and sending replies.
class Caller {
 public:
  explicit Caller(Store& store) : store_(store) {}

  // Returns the number of the last reply.
  uint64_t Run(std::string_view requests, ThreadKind thread_kind = ThreadKind::kBackground) {
    uint64_t number = 0;
    while (!requests.empty()) {
      const std::string_view line = requests.substr(0, requests.find('\r'));
      requests.remove_prefix(line.size() + 2);
      words_.clear();
      for (Splitter splitter(line, ' '); !splitter.done();) words_.push_back(splitter.Next());
      const CommandSpec& spec = *FindCommand(words_[0]);
      const Words arguments = Words(words_).subspan(1);
      Succeed(ParseCommand(spec, arguments, command_));
      if (const std::optional<uint64_t> bytes = DataBytes(spec, arguments)) {
        command_.data = requests.substr(0, *bytes);
        requests.remove_prefix(*bytes + 2);
      }
      reply_.Clear();
      Status status = store_.Execute(command_, {reply_, number}, thread_kind);
      if (status.code() == Code::kSlow)
        status = store_.Execute(command_, {reply_, number}, ThreadKind::kBackground);
      Succeed(status);
      const TextReply::Parts parts = reply_.Finish(status, spec.reply, number);
      Expect(command_.op != Op::kRange || parts.body.size() > 1000, parts.head);
    }
    return number;
  }

 private:
  Store& store_;
  std::vector<std::string_view> words_;
  Command command_;
  TextReply reply_;
};

void Scans(const std::string& /*memlinkd*/) {
  fmt::print("Billions of elements a second that `count` scans, the median of {} rounds.\n\n",
             kRounds);
  fmt::print("{:14}{:12}{:16}{:>12}{:>12}\n", "maskformat", "mask bytes", "filter", "1 million",
             "30 million");
  for (const auto& [format, bytes] :
       {std::pair("4:3", 1), {"8:7", 2}, {"16:15", 4}, {"32:31", 8}}) {
    LocalEngine engine;
    Caller caller(engine.store());
    caller.Run(fmt::format("create b 12 {}\r\n", format));
    std::mt19937_64 random(1);
    std::pair<const char*, std::vector<double>> filters[] = {{"3:5", {}}, {"1,4-6:!0", {}}};
    uint64_t length = 0;
    uint64_t passing[2] = {};
    for (const uint64_t wanted : {kLength, 30 * kLength}) {
      while (length < wanted) {
        std::string rows;
        for (const uint64_t end = length + 20'000; length < end; ++length) {
          const uint64_t first = random() % 16;
          const uint64_t second = random() % 8;
          rows += fmt::format("12 v{:011} {}:{}\n", length, first, second);
          passing[0] += first == 3 && second == 5 ? 1 : 0;
          passing[1] += (first == 1 || (first >= 4 && first <= 6)) && second != 0 ? 1 : 0;
        }
        caller.Run(fmt::format("minsert b {} -1\r\n{}\r\n", rows.size(), rows));
      }
      caller.Run("count b *\r\n");
      for (size_t i = 0; i < std::size(filters); ++i) {
        std::vector<double> rates;
        for (int round = 0; round < kRounds; ++round) {
          const double start = Seconds();
          Expect(caller.Run(fmt::format("count b {}\r\n", filters[i].first),
                            ThreadKind::kLongWork) == passing[i],
                 "count what passes");
          rates.push_back(static_cast<double>(length) / (Seconds() - start) / 1e9);
        }
        filters[i].second.push_back(Median(rates));
      }
    }
    for (const auto& [filter, rates] : filters)
      fmt::print("{:14}{:<12}{:16}{:12.1f}\n", format, bytes, filter, fmt::join(rates, ""));
  }
}

// Seconds until each of the first `threads` has done its work.
double TimeThreads(int threads, FunctionRef<void(int)> work) {
  std::barrier line(threads);
  std::vector<double> seconds(threads);
  {
    std::vector<std::jthread> running;
    running.reserve(threads);
    for (int i = 0; i < threads; ++i) {
      running.emplace_back([&, i] {
        MoveToCore(i);
        line.arrive_and_wait();
        const double start = Seconds();
        work(i);
        seconds[i] = Seconds() - start;
      });
    }
  }
  return Percentile(seconds, 99);
}

void PrintGain(std::string_view job, uint64_t requests, FunctionRef<void(int)> prepare,
               FunctionRef<void(int)> work) {
  std::vector<double> rates[2];
  std::vector<double> gains;
  for (int round = 0; round < kRounds; ++round) {
    for (const int threads : {1, 2}) {
      for (int i = 0; i < threads; ++i) prepare(i);
      rates[threads - 1].push_back(static_cast<double>(threads * requests) / 1e6 /
                                   TimeThreads(threads, work));
    }
    gains.push_back(rates[1].back() / rates[0].back());
  }
  fmt::print("{:48}{:12.2f}{:12.2f}{:8.2f}{:>12}\n", job, Median(rates[0]), Median(rates[1]),
             Median(gains),
             fmt::format("{:.2f}-{:.2f}", Percentile(gains, 0), Percentile(gains, 99)));
}

void Threads(const std::string& /*memlinkd*/) {
  constexpr uint64_t kRequests = 100'000;
  fmt::print(
      "Millions of requests a second from parsing to the reply's text, with the log on: the median "
      "of\n"
      "{} rounds of {} a thread.\n\n{:48}{:>12}{:>12}{:>8}{:>12}\n",
      kRounds, kRequests, "job", "1 thread", "2 threads", "gain", "spread");
  using JobOf = Job (*)(Workload&);
  const JobOf first_page = [](Workload& w) { return w.FirstPage(); };
  const JobOf page = [](Workload& w) { return w.RandomPage(); };
  const JobOf filtered = [](Workload& w) { return w.FilteredPage(Workload::kAnyField); };
  const JobOf head_insert = [](Workload& w) { return w.HeadInsert(); };
  const JobOf insert = [](Workload& w) { return w.RandomInsert(); };
  const JobOf move = [](Workload& w) { return w.MoveToHead(); };
  const struct {
    const char* name;
    std::vector<JobOf> jobs;
    bool share_a_list = false;
  } cases[] = {
      {"different lists: the six jobs in turn",
       {first_page, page, filtered, head_insert, insert, move}},
      {"different lists: page at a random offset", {page}},
      {"different lists: move to the head", {move}},
      {"different lists: insert at a random position", {insert}},
      {"different lists: insert at the head", {head_insert}},
      {"one list: first page", {first_page}, true},
      {"one list: page at a random offset", {page}, true},
      {"one list: page of a 1-in-16 filter", {filtered}, true},
  };
  for (const auto& each : cases) {
    LocalEngine engine;
    const auto run = [&](std::string_view requests) { Caller(engine.store()).Run(requests); };
    Workload workloads[] = {{ListKind::kPlain, kLength, Home::kMemlink, 0, "a"},
                            {ListKind::kPlain, kLength, Home::kMemlink, 0, "b"}};
    for (Workload& workload : workloads) workload.FillThrough(run);
    Buffer requests[2];
    const auto prepare = [&](int thread) {
      std::vector<Job> jobs;
      jobs.reserve(each.jobs.size());
      for (const JobOf job_of : each.jobs)
        jobs.push_back(job_of(workloads[each.share_a_list ? 0 : thread]));
      requests[thread].Clear();
      for (uint64_t i = 0; i < kRequests; ++i) jobs[i % jobs.size()].write(requests[thread]);
    };
    PrintGain(each.name, kRequests, prepare, [&](int thread) {
      Caller(engine.store()).Run(requests[thread].view(), ThreadKind::kWorker);
    });
  }
  PrintGain(
      "control: formatting numbers, with nothing shared", kRequests, [](int /*thread*/) {},
      [](int /*thread*/) {
        for (uint64_t i = 0; i < 8 * kRequests; ++i) Expect(ValueOf(i).size() == 12, "format");
      });
}

}  // namespace
}  // namespace memlink::bench

int main(int argc, char** argv) {
  using namespace memlink::bench;  // NOLINT(google-build-using-namespace)
  return RunBenchmark(argc, argv, {{"scans", Scans}, {"threads", Threads}});
}
